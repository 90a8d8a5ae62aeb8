import type { Address } from "../address.ts";
import type { Routing } from "../forward/routing.ts";
import type { Zone } from "../image/zone.ts";
import type { Plan } from "../modules/plan.ts";
import type { Name } from "../name.ts";

export type Transport = "udp" | "tcp" | "tls" | "https";

/** Who asks, and how. */
export interface Client {
  readonly transport: Transport;
  readonly address: Address;
  readonly port: number;
  /** Our own address that it asked at, where that is known. */
  readonly local?: Address;
  readonly localPort?: number;
  /** Where it is, by a path into a MaxMind record such as "country/iso_code". Only the edge knows. */
  place?(key: string): string | undefined;
  /** The ACL of the zone that it asks about lets it transfer that zone. */
  readonly mayTransfer?: boolean;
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
  /** RFC 9432 §7: a catalog lists all our zones, so it is shown only to those who may transfer it. */
  readonly isCatalog?: boolean;
  /** The global modules and then its own. Absent when it has none of its own. */
  readonly modules?: Plan;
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
  /** The global modules. */
  readonly modules?: Plan;
}
