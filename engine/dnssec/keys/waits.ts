import { type CachedTtl, longestCached } from "./cached-ttl.ts";

/** Seconds from a change until no cache can hold what was there before it (RFC 7583 §3). */
export interface Waits {
  readonly keys: number;
  readonly signatures: number;
  readonly ds: number;
}

export interface Ttls {
  readonly dnskeyTtl?: CachedTtl;
  readonly zoneTtl?: CachedTtl;
  /** The highest TTL that the parent's DS set was seen with. */
  readonly dsTtl?: number;
}

export function waitsFor({ dnskeyTtl, zoneTtl, dsTtl = 0 }: Ttls, propagation: number, parentDelay: number): Waits {
  return {
    keys: propagation + longestCached(dnskeyTtl),
    signatures: propagation + longestCached(zoneTtl),
    // The DNSKEY's TTL stands in for the DS's, which is unknown if the parent was never asked.
    ds: propagation + parentDelay + Math.max(dsTtl, longestCached(dnskeyTtl)),
  };
}
