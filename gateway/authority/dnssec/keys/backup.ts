// A backup has a key database under keys/ and the private keys under keys/keys/, as Knot's has.

import { join } from "node:path";
import type { Key } from "../../../../engine/dnssec/keys/key.ts";
import type { Policy } from "../../../../schema/config/config.ts";
import { KeyDatabase } from "./database.ts";
import { KeyRing } from "./key-ring.ts";

export class KeyBackup {
  readonly #database: KeyDatabase;
  readonly #keystore: Policy["keystore"];

  constructor(directory: string) {
    this.#database = new KeyDatabase(join(directory, "keys"));
    this.#keystore = [
      { id: "backup", backend: "pem", config: join(directory, "keys", "keys"), "ksk-only": false, "key-label": false },
    ];
  }

  save(ring: KeyRing): Promise<boolean> {
    return copy(ring, this.#twinOf(ring));
  }

  /** Returns false, and changes nothing, if the backup has no key of the zone. */
  restore(ring: KeyRing): Promise<boolean> {
    return copy(this.#twinOf(ring), ring);
  }

  close(): Promise<void> {
    return this.#database.close({ serving: true });
  }

  #twinOf({ origin, policy }: KeyRing): KeyRing {
    return new KeyRing(this.#database, origin, { ...policy, keystore: this.#keystore });
  }
}

/** Keys on a token stay there. */
async function copy(from: KeyRing, to: KeyRing): Promise<boolean> {
  const { state, policy } = from;
  if (state.keys.length === 0) return false;
  const isExpected = (key: Key): boolean => key.timers.remove === undefined && (key.zsk || !policy["offline-ksk"]);
  // With a token among the keystores, on either side, a key that has no file may be there.
  const hasToken = [...policy.keystore, ...to.policy.keystore].some(({ backend }) => backend !== "pem");
  for (const key of state.keys) {
    const [source, target] = [from.pemFilesOf(key), to.pemFilesOf(key)];
    if (key.publicOnly || !source || !target) continue;
    if (source.has(key.id) || (isExpected(key) && !hasToken)) await target.save(key.id, source.secretOf(key).key);
  }
  await to.replace(state);
  const shared = policy["ksk-shared"] ? from.database.sharedKsk(policy.id) : undefined;
  if (shared && state.keys.some(({ id }) => id === shared.id)) await to.database.setSharedKsk(policy.id, shared);
  return true;
}
