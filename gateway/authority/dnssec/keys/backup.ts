// A backup has a key database under keys/ and the private keys under keys/keys/, as Knot's has.

import { join } from "node:path";
import type { Key } from "../../../../engine/dnssec/keys/key.ts";
import type { Policy } from "../../../../schema/config/config.ts";
import { KeyDatabase } from "./database.ts";
import { KeyRing } from "./key-ring.ts";

/** Copies a zone's keys one way or the other. False, with nothing changed, if there are none to copy. */
type KeyBackup = Record<"save" | "restore", (ring: KeyRing) => Promise<boolean>>;

export function withKeyBackup(directory: string, work: (backup: KeyBackup) => Promise<void>): Promise<void> {
  const database = new KeyDatabase(join(directory, "keys"));
  const keystore: Policy["keystore"] = [
    { id: "backup", backend: "pem", config: join(directory, "keys", "keys"), "ksk-only": false, "key-label": false },
  ];
  const twinOf = ({ origin, policy }: KeyRing): KeyRing => new KeyRing(database, origin, { ...policy, keystore });
  const backup: KeyBackup = { save: (ring) => copy(ring, twinOf(ring)), restore: (ring) => copy(twinOf(ring), ring) };
  return work(backup).finally(() => database.close({ serving: true }));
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
