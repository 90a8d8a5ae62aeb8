import type { Name } from "./name.ts";

/** One record of class IN. Names inside `rdata` are uncompressed. */
export interface ResourceRecord {
  readonly owner: Name;
  readonly type: number;
  readonly ttl: number;
  readonly rdata: Uint8Array;
}

/**
 * The records of one type at one name, in canonical form and order (RFC 4034 §6.2, §6.3).
 * RRSIGs make one set for each type they cover, since each takes the TTL of what it signs (RFC 4034 §3).
 */
export interface RRset {
  readonly type: number;
  readonly ttl: number;
  readonly rdatas: readonly Uint8Array[];
}

/**
 * Takes records in bulk with no object for each. Both buffers are read from index 0 and stay the caller's,
 * who may overwrite them once the call returns.
 */
export interface RecordSink {
  addFrom(owner: Uint8Array, type: number, ttl: number, rdata: Uint8Array, rdataLength: number): void;
}
