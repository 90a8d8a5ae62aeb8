import type { KeyObject } from "node:crypto";
import type { ResourceRecord } from "../../../../engine/record.ts";

/** How to reach a private key. It can be sent to another thread, and must reach no log. */
export type Secret =
  | { readonly backend: "pem"; readonly key: KeyObject }
  | { readonly backend: "pkcs11"; readonly config: string; readonly id: string; readonly turns: Int32Array };

export interface SigningKey {
  readonly id: string;
  readonly tag: number;
  readonly algorithm: number;
  readonly dnskey: Uint8Array;
  /** It signs the DNSKEY, CDS and CDNSKEY sets at the apex. */
  readonly signsKeys: boolean;
  /** It signs every other set. */
  readonly signsZone: boolean;
  readonly reproducible: boolean;
  readonly secret: Secret;
}

/** What a zone is signed with at one moment. It is plain data, which can be sent to another thread. */
export interface Keyset {
  /** The DNSKEY, CDS and CDNSKEY records of the apex. */
  readonly records: readonly ResourceRecord[];
  /** The RDATA of all three types for every key of ours, published or not. Any other is another signer's. */
  readonly ownRdatas: readonly Uint8Array[];
  /** With `offline-ksk`, the RRSIGs over `records`. No key then has `signsKeys`. */
  readonly offlineSignatures: readonly ResourceRecord[] | undefined;
  readonly keys: readonly SigningKey[];
  /** Empty without NSEC3. */
  readonly salt: Uint8Array;
}
