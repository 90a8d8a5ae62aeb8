import type { KeyObject } from "node:crypto";
import type { Algorithm } from "../../../../../engine/dnssec/keys/algorithms.ts";
import type { Key } from "../../../../../engine/dnssec/keys/key.ts";
import type { Secret } from "../keyset.ts";

export interface KeptKey {
  readonly id: string;
  /** As in a DNSKEY. */
  readonly publicKey: Uint8Array;
  /** The store had it already. */
  readonly borrowed: boolean;
}

/** Where private keys are. A key that `generate` or `import` has returned outlives a crash. */
export interface PrivateKeys {
  generate(algorithm: Algorithm, bits: number, label: string): Promise<KeptKey>;
  import(algorithm: Algorithm, key: KeyObject): Promise<KeptKey>;
  /** A key that the store has under this id. */
  find(algorithm: Algorithm, id: string): KeptKey;
  /** Throws unless the private key is there and belongs to the DNSKEY. */
  secretOf(key: Key): Secret;
  remove(id: string): Promise<void>;
}
