import type { Address } from "../address.ts";

export type Transport = "udp" | "tcp" | "tls" | "https" | "quic";

/** Who asks, and how. */
export interface Client {
  readonly transport: Transport;
  readonly address: Address;
  readonly port: number;
  /** Our own address that it asked at, where that is known. */
  readonly local?: Address;
  readonly localPort?: number;
  /** It came through XDP, and not through a socket. */
  readonly xdp?: boolean;
  /** Where it is, by a path into a MaxMind record such as "country/iso_code". Only the edge knows. */
  place?(key: string): string | undefined;
  /** `answerQuery` calls it when the reply depends on who asked. */
  gotPersonalAnswer?(): void;
  /** `answerQuery` calls it when the reply is from a private zone. At the edge, only a client that has it sees those. */
  gotPrivateAnswer?(): void;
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

/** The address is read only where it matters, since at the edge that costs more than finding the answer. */
export function udpPayloadFor(client: Client, { udpPayloadIpv4, udpPayloadIpv6 }: AnswerSettings): number {
  return udpPayloadIpv4 === udpPayloadIpv6 || client.address.length === 4 ? udpPayloadIpv4 : udpPayloadIpv6;
}
