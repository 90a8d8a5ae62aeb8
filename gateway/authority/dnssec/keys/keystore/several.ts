import { InputError } from "../../../../../engine/problem.ts";
import type { PrivateKeys } from "./keystore.ts";

/** A policy's keystores as one. A key is looked for in each, and new keys go to `target`. */
export function severalKeystores(stores: readonly PrivateKeys[], target: PrivateKeys): PrivateKeys {
  return {
    generate: (algorithm, bits, label) => target.generate(algorithm, bits, label),
    import: (algorithm, key) => target.import(algorithm, key),
    find: (algorithm, id) => fromFirst(stores, (store) => store.find(algorithm, id)),
    secretOf: (key) => fromFirst(stores, (store) => store.secretOf(key)),
    async remove(id) {
      for (const store of stores) await store.remove(id);
    },
  };
}

function fromFirst<Found>(stores: readonly PrivateKeys[], look: (store: PrivateKeys) => Found): Found {
  const faults: InputError[] = [];
  for (const store of stores) {
    try {
      return look(store);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      faults.push(error);
    }
  }
  throw new InputError({ cause: faults.map(({ cause }) => cause).join(", and "), fix: faults[0].fix });
}
