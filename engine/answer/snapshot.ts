import type { Address } from "../address.ts";
import type { Routing } from "../forward/routing.ts";
import type { Zone } from "../image/zone.ts";
import type { Name } from "../name.ts";

export type Transport = "udp" | "tcp" | "tls" | "https";

/** Who asks, and how. */
export interface Client {
  readonly transport: Transport;
  readonly address: Address;
  readonly port: number;
}

/** The server's part in an answer. An empty identity, version or NSID is not given out. */
export interface AnswerSettings {
  readonly identity: string;
  readonly version: string;
  readonly nsid: Uint8Array;
  readonly udpPayloadIpv4: number;
  readonly udpPayloadIpv6: number;
  readonly clientSubnet: boolean;
  readonly rotation: boolean;
}

/** A zone that we are authoritative for. Without contents (not loaded, or expired) it is answered with SERVFAIL. */
export interface ServedZone {
  readonly origin: Name;
  readonly contents: Zone | undefined;
}

export interface ZoneLookup {
  /** The zone with the longest origin that the lower-case name at `start` is at or below. */
  closest(name: Uint8Array, start: number): ServedZone | undefined;
}

/** All that an answer depends on. It does not change while a query is answered. */
export interface Snapshot {
  readonly settings: AnswerSettings;
  readonly zones: ZoneLookup;
  /** Absent when our zones are the only resolver and the default response is REFUSED. */
  readonly routing?: Routing;
}
