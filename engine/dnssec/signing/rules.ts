import type { RRset } from "../../record.ts";
import type { Verify } from "../rrsig.ts";

/** "untouched" leaves NSEC and NSEC3 records as they are, and signs them like any others. */
export type Denial =
  | { readonly kind: "nsec" | "untouched" }
  | { readonly kind: "nsec3"; readonly parameters: Uint8Array; readonly optOut: boolean };

/** What the signed zone must be like. Plain data, so that it can go to another thread. Times are Unix seconds. */
export interface SigningRules {
  readonly now: number;
  /** Of new signatures. */
  readonly inception: number;
  readonly expiration: number;
  /** A signature is kept if it has begun and ends after this. "always" takes no notice of its times. */
  readonly keep: number | "always";
  readonly denial: Denial;
  readonly denialTtl: number;
  /** By type, the apex sets that the server maintains. Undefined takes a set out. */
  readonly apex: ReadonlyMap<number, RRset | undefined>;
  /** The signatures of DNSKEY, CDS and CDNSKEY, where the KSK is kept elsewhere. */
  readonly offlineSignatures: readonly Uint8Array[] | undefined;
}

export interface ZoneKey {
  readonly algorithm: number;
  readonly keyTag: number;
  readonly ksk: boolean;
  readonly zsk: boolean;
  /** Its signatures in the previous version were made or verified by this server, and need no second look. */
  readonly trusted: boolean;
  readonly sign: (data: Uint8Array) => Uint8Array;
  readonly verify: Verify;
}

/** A computation that yields wherever it may be paused, so that a caller on an event loop can share its time. */
export type Work<Result> = Generator<void, Result>;
