// Knot's key database. An entry's key is a class byte, the zone's name and perhaps a text that ends in a zero.

import { existsSync } from "node:fs";
import { join } from "node:path";
import { concatBytes } from "../../../../../engine/bytes.ts";
import { dnskeyRdata, KeyFlag, keyTag } from "../../../../../engine/dnssec/keys/dnskey.ts";
import { type Key, TIMERS, type Timer } from "../../../../../engine/dnssec/keys/key.ts";
import { canonicalText, type Name } from "../../../../../engine/name.ts";
import { InputError } from "../../../../../engine/problem.ts";
import type { ZoneKeys } from "../zone-keys.ts";
import { bytesAt, type Entry, readLmdb, type Tree } from "./lmdb.ts";
import { storedName, storedRecords } from "./records.ts";

const Class = { KEY: 1, SHARED_KSK: 2, SALT: 3, SALT_TIME: 4, LOCAL_SERIAL: 6, OFFLINE: 7 } as const;
const Flag = { KSK: 1, PUBLIC_ONLY: 4, ALSO_ZSK: 8 } as const;
/** `revoke` came later, and follows the public key. */
const LEADING_TIMERS = TIMERS.filter((timer) => timer !== "revoke");
const TIMERS_AT = 20;
const PUBLIC_KEY_AT = TIMERS_AT + 8 * LEADING_TIMERS.length;

/** Knot's key databases, in all the directories where it may have kept one. */
export class KnotKeys {
  readonly #databases: readonly { readonly directory: string; readonly path: string }[];

  constructor(directories: readonly string[]) {
    this.#databases = directories.map((directory) => ({ directory, path: join(directory, "data.mdb") }));
  }

  get exists(): boolean {
    return this.#databases.some(({ path }) => existsSync(path));
  }

  /** Throws if two of them have different keys for the zone. */
  read(zone: Name): ZoneKeys | undefined {
    const [first, ...others] = this.everywhere(zone);
    const other = others.find(({ state }) => state.takenOver?.join() !== first.state.takenOver?.join());
    if (other === undefined) return first?.state;
    throw new InputError({
      cause: `both ${first.directory} and ${other.directory} hold keys for the zone, and they differ`,
      fix: "set database.kasp-db to the whole path of the one whose KSK has the DS at the parent",
    });
  }

  everywhere(zone: Name): { directory: string; state: ZoneKeys }[] {
    return this.#databases.flatMap(({ directory, path }) => {
      const state = readKasp(path, (tree) => zoneKeysIn(tree, zone, path));
      return state ? [{ directory, state }] : [];
    });
  }

  zones(): string[] {
    const namesIn = (tree: Tree): string[] =>
      Array.from(tree.withPrefix(Uint8Array.of(Class.KEY)), ({ key }) => canonicalText(storedName(key, 1)));
    return [...new Set(this.#databases.flatMap(({ path }) => readKasp(path, namesIn) ?? []))];
  }

  sharedKsk(policy: string): Key | undefined {
    return this.#databases.map(({ path }) => readKasp(path, (tree) => sharedKskIn(tree, policy, path))).find(Boolean);
  }
}

function readKasp<Result>(path: string, read: (tree: Tree) => Result): Result | undefined {
  return existsSync(path) ? readLmdb(path, "keys_db", read) : undefined;
}

/** Undefined if Knot has no key for the zone. */
function zoneKeysIn(tree: Tree, zone: Name, path: string): ZoneKeys | undefined {
  const prefix = (kind: number): Uint8Array => concatBytes([Uint8Array.of(kind), zone]);
  const keys = Array.from(tree.withPrefix(prefix(Class.KEY)), (entry) => keyOf(entry, path));
  if (keys.length === 0) return undefined;
  const salt = tree.get(prefix(Class.SALT));
  const created = Number(tree.get(prefix(Class.SALT_TIME))?.readBigUInt64BE() ?? 0);
  return {
    keys,
    takenOver: keys.map(({ id }) => id),
    salt: salt && created > 0 ? { value: new Uint8Array(salt), created } : undefined,
    offline: Array.from(tree.withPrefix(prefix(Class.OFFLINE)), ({ key, value }) => ({
      from: Number(textOf(key)),
      records: storedRecords(value),
    })),
    localSerial: tree.get(prefix(Class.LOCAL_SERIAL))?.readUInt32BE(),
  };
}

function sharedKskIn(tree: Tree, policy: string, path: string): Key | undefined {
  const key = tree.get(concatBytes([Uint8Array.of(Class.SHARED_KSK), Buffer.from(`${policy}\0`)]));
  const value = key && tree.get(key);
  return value && keyOf({ key, value }, path);
}

/** u64 size of the public key, u64 size of what follows it, u16 tag, u8 algorithm, u8 flags, timers, public key. */
function keyOf({ key, value }: Entry, path: string): Key {
  const id = textOf(key);
  const publicKey = bytesAt(value, PUBLIC_KEY_AT, Number(value.readBigUInt64BE(0)));
  const [tag, algorithm, flags] = [value.readUInt16BE(16), value[18], value[19]];
  const timers: { [Name in Timer]?: number } = {};
  const readTimer = (timer: Timer, at: number): void => {
    timers[timer] = Number(value.readBigUInt64BE(at)) || undefined;
  };
  for (const [index, timer] of LEADING_TIMERS.entries()) readTimer(timer, TIMERS_AT + 8 * index);
  if (value.readBigUInt64BE(8) >= 8) readTimer("revoke", PUBLIC_KEY_AT + publicKey.length);

  // The DNSKEY's flags are not stored, but the tag tells which they were, and that the rest was read rightly.
  const dnskey = [KeyFlag.ZONE | KeyFlag.SEP, KeyFlag.ZONE]
    .map((keyFlags) => dnskeyRdata(keyFlags, algorithm, publicKey))
    .find((candidate) => keyTag(candidate) === tag);
  if (!dnskey || !/^[0-9a-f]+$/i.test(id)) {
    throw new InputError({
      cause: `a key in Knot's database ${path} is damaged`,
      fix: "check it with `keymgr ZONE list`, or put back a good copy of the file",
    });
  }
  const ksk = (flags & Flag.KSK) !== 0;
  const zsk = !ksk || (flags & Flag.ALSO_ZSK) !== 0;
  return { id, dnskey, ksk, zsk, publicOnly: (flags & Flag.PUBLIC_ONLY) !== 0, borrowed: true, timers };
}

function textOf(key: Buffer): string {
  return key.toString("latin1", 1 + storedName(key, 1).length, key.length - 1);
}
