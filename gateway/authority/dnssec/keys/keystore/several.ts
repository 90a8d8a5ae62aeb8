import type { KeyObject } from "node:crypto";
import type { Algorithm } from "../../../../../engine/dnssec/keys/algorithms.ts";
import type { Key } from "../../../../../engine/dnssec/keys/key.ts";
import { InputError } from "../../../../../engine/problem.ts";
import type { Secret } from "../keyset.ts";
import type { KeptKey, PrivateKeys } from "./keystore.ts";

/** A policy's keystores as one. A key is looked for in each, and new keys go to `target`. */
export class SeveralKeystores implements PrivateKeys {
  readonly #stores: readonly PrivateKeys[];
  readonly #target: PrivateKeys;

  constructor(stores: readonly PrivateKeys[], target: PrivateKeys) {
    this.#stores = stores;
    this.#target = target;
  }

  generate(algorithm: Algorithm, bits: number, label: string): Promise<KeptKey> {
    return this.#target.generate(algorithm, bits, label);
  }

  import(algorithm: Algorithm, key: KeyObject): Promise<KeptKey> {
    return this.#target.import(algorithm, key);
  }

  find(algorithm: Algorithm, id: string): KeptKey {
    return this.#fromFirst((store) => store.find(algorithm, id));
  }

  secretOf(key: Key): Secret {
    return this.#fromFirst((store) => store.secretOf(key));
  }

  async remove(id: string): Promise<void> {
    for (const store of this.#stores) await store.remove(id);
  }

  #fromFirst<Found>(look: (store: PrivateKeys) => Found): Found {
    const faults: InputError[] = [];
    for (const store of this.#stores) {
      try {
        return look(store);
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        faults.push(error);
      }
    }
    throw new InputError({ cause: faults.map(({ cause }) => cause).join(", and "), fix: faults[0].fix });
  }
}
