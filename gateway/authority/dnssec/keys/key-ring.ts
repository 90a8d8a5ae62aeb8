import { type Algorithm, algorithmNumbered } from "../../../../engine/dnssec/keys/algorithms.ts";
import { dnskeyRdata, KeyFlag, keyTag } from "../../../../engine/dnssec/keys/dnskey.ts";
import { algorithmOf, type Key, type Role, roleName, type Timers } from "../../../../engine/dnssec/keys/key.ts";
import { afterStep, type NewKey, type Step } from "../../../../engine/dnssec/keys/rollover.ts";
import { canonicalText, type Name } from "../../../../engine/name.ts";
import { InputError } from "../../../../engine/problem.ts";
import type { Policy, ZoneConfig } from "../../../../schema/config/config.ts";
import type { Keystore } from "../../../../schema/config/options/dnssec.ts";
import type { KeyDatabase, Stored } from "./database.ts";
import type { KeptKey, PrivateKeys } from "./keystore/keystore.ts";
import { openKeystore } from "./keystore/open.ts";
import { PemDirectory } from "./keystore/pem.ts";
import { severalKeystores } from "./keystore/several.ts";
import type { ZoneKeys } from "./zone-keys.ts";

const FORMER_KSKS_KEPT = 8;

/** What a key is for. Its SEP flag is set if it is a KSK, unless `sep` says otherwise. */
export interface Purpose extends Role {
  readonly sep?: boolean;
  readonly forLater?: boolean;
  readonly timers: Timers;
}

/** One zone's keys, in the database and the keystore. A private key is stored before its record, and goes after it. */
export class KeyRing {
  readonly database: KeyDatabase;
  readonly origin: Name;
  readonly name: string;
  policy: Policy;
  #stored: Stored;

  constructor(database: KeyDatabase, origin: Name, policy: Policy) {
    this.database = database;
    this.origin = origin;
    this.name = canonicalText(origin);
    this.policy = policy;
    this.#stored = database.read(this.name);
  }

  get state(): ZoneKeys {
    return this.#stored.state;
  }

  get keys(): readonly Key[] {
    return this.state.keys;
  }

  /** Another process may have written, to our database or, until we have, to Knot's. */
  get isStale(): boolean {
    const { revision } = this.#stored;
    return revision === 0 || this.database.revisionOf(this.name) !== revision;
  }

  refresh(): void {
    if (this.isStale) this.#stored = this.database.read(this.name);
  }

  update(change: Partial<ZoneKeys>): Promise<void> {
    return this.replace({ ...this.state, ...change });
  }

  async replace(wanted: ZoneKeys): Promise<void> {
    const { revision } = this.#stored;
    const gone = this.keys.filter(({ ksk, id }) => ksk && !wanted.keys.some((key) => key.id === id));
    const formerKsks = [...(wanted.formerKsks ?? []), ...gone.map(({ dnskey }) => keyTag(dnskey))];
    const state = gone.length > 0 ? { ...wanted, formerKsks: formerKsks.slice(-FORMER_KSKS_KEPT) } : wanted;
    if (!(await this.database.write(this.name, state, revision))) {
      throw new InputError({
        cause: `the keys of ${this.name} were changed by someone else just now`,
        fix: "try again",
      });
    }
    this.#stored = { state, revision: revision + 1 };
  }

  /** The policy's keystores, in which a new key of that role goes to the first that may take it. */
  async keystore(role: Pick<Role, "ksk"> = { ksk: false }): Promise<PrivateKeys> {
    const { keystore } = this.policy;
    const stores = await Promise.all(keystore.map((store) => openKeystore(store, this.#filesOf(store))));
    if (stores.length === 1) return stores[0];
    return severalKeystores(stores, stores[keystore.indexOf(this.#storeFor(role))]);
  }

  /** Where the key's file is, or else belongs. Undefined for a key on a token. */
  pemFilesOf(key: Key): PemDirectory | undefined {
    const directories = this.policy.keystore.flatMap((store) => (store.backend === "pem" ? this.#filesOf(store) : []));
    const usual = this.#storeFor(key);
    return (
      directories.find((files) => files.has(key.id)) ?? (usual.backend === "pem" ? this.#filesOf(usual) : undefined)
    );
  }

  #storeFor({ ksk }: Pick<Role, "ksk">): Keystore {
    const { keystore } = this.policy;
    return keystore.find((store) => ksk || !store["ksk-only"]) ?? keystore[0];
  }

  #filesOf({ config }: Keystore): PemDirectory {
    return new PemDirectory(config, this.database.twinsOf(config));
  }

  /** The key is not yet one of the zone's. `others` are the keys whose tags it must not have. */
  async generate(algorithm: Algorithm, bits: number, purpose: Purpose, others = this.keys): Promise<Key> {
    const keystore = await this.keystore(purpose);
    const { remainder, modulus } = this.policy["keytag-modulo"];
    for (;;) {
      const kept = await keystore.generate(algorithm, bits, `${this.name} ${purpose.ksk ? "KSK" : "ZSK"}`);
      const key = keyFrom(kept, algorithm, purpose);
      const tag = keyTag(key.dnskey);
      if (tag % modulus === remainder && !others.some((other) => keyTag(other.dnskey) === tag)) return key;
      await keystore.remove(key.id);
    }
  }

  async add(key: Key, also: Partial<ZoneKeys> = {}): Promise<void> {
    if (this.keys.some(({ id }) => id === key.id)) {
      throw new InputError({ cause: `${this.name} has the key ${key.id} already`, fix: "change it with `set`" });
    }
    await this.update({ ...also, keys: [...this.keys, key] });
  }

  async delete(gone: readonly Key[]): Promise<void> {
    await this.update({ keys: this.keys.filter((key) => !gone.includes(key)) });
    await this.#release(gone);
  }

  /** Deletes every key, and all else that is stored but `kept`. */
  async clear(kept: Partial<ZoneKeys>): Promise<void> {
    const gone = this.keys;
    await this.replace({ ...kept, keys: [] });
    await this.#release(gone);
  }

  /** Stores the whole step or none of it, and returns the keys that it made. */
  async take(step: Step, now: number, also: Partial<ZoneKeys> = {}): Promise<Key[]> {
    const made: Key[] = [];
    for (const wanted of step.create ?? []) {
      const others = [...this.keys, ...made];
      const make = (): Promise<Key> => this.#make(wanted, now, others);
      made.push(await (wanted.ksk && this.policy["ksk-shared"] ? this.#shared(wanted, now, make) : make()));
    }
    const others = afterStep(this.keys, step, now).filter((key) => !made.some(({ id }) => id === key.id));
    await this.update({ ...also, keys: [...others, ...made] });
    if (step.forget) await this.#release([step.forget]);
    return made;
  }

  async #make(wanted: NewKey, now: number, others: readonly Key[]): Promise<Key> {
    const fits = (key: Key): boolean => algorithmOf(key) === wanted.algorithm && roleName(key) === roleName(wanted);
    const spare = this.keys.find((key) => key.forLater && fits(key));
    if (spare) return { ...spare, forLater: undefined, timers: { ...timersOf(wanted, now), ...spare.timers } };
    const algorithm = algorithmNumbered(wanted.algorithm);
    const size = this.policy[wanted.ksk ? "ksk-size" : "zsk-size"];
    const bits = algorithm.name === this.policy.algorithm ? size : algorithm.bits;
    return this.generate(algorithm, bits, { ...wanted, timers: timersOf(wanted, now) }, others);
  }

  /** The policy's newest KSK, unless that is the one to be replaced. */
  #shared(wanted: NewKey, now: number, make: () => Promise<Key>): Promise<Key> {
    const { database, policy } = this;
    return database.sharing.run(async () => {
      const shared = database.sharedKsk(policy.id);
      const fits = shared && algorithmOf(shared) === wanted.algorithm && roleName(shared) === roleName(wanted);
      if (fits && !this.keys.some(({ id }) => id === shared.id)) return { ...shared, timers: timersOf(wanted, now) };
      const key = await make();
      await database.setSharedKsk(policy.id, key);
      return key;
    });
  }

  async #release(keys: readonly Key[]): Promise<void> {
    for (const { id, borrowed, publicOnly } of keys) {
      if (!borrowed && !publicOnly && (await this.database.release(id))) await (await this.keystore()).remove(id);
    }
  }
}

/** A zone that is not signed in advance may have its answers signed by a module, which names its own policy. */
export function keyPolicyOf(zone: ZoneConfig): Policy {
  const online = zone["dnssec-signing"] ? undefined : zone.module.find((use) => use.name === "mod-onlinesign");
  return online?.options.policy ?? zone["dnssec-policy"];
}

export function keyFrom({ id, publicKey, borrowed }: KeptKey, algorithm: Algorithm, purpose: Purpose): Key {
  const { ksk, zsk, sep = ksk, forLater, timers } = purpose;
  const dnskey = dnskeyRdata(KeyFlag.ZONE | (sep ? KeyFlag.SEP : 0), algorithm.number, publicKey);
  return { id, dnskey, ksk, zsk, publicOnly: false, borrowed, timers, ...(forLater && { forLater }) };
}

function timersOf(wanted: NewKey, now: number): Timers {
  return Object.fromEntries(["created", ...wanted.timers].map((timer) => [timer, now]));
}
