import { join, relative } from "node:path";
import type { Key } from "../../../../engine/dnssec/keys/key.ts";
import { parseName } from "../../../../engine/name.ts";
import { Queue } from "../../../platform/queue.ts";
import { type Schema, StateDatabase } from "../../../platform/state/database.ts";
import { KnotKeys } from "./knot/kasp.ts";
import type { Progress } from "./served-time.ts";
import { decodeZoneKeys, encodeZoneKeys, NO_KEYS, type ZoneKeys } from "./zone-keys.ts";

// A zone's `state` is the JSON of zone-keys.ts, and `served_*` how long it has been served. `key_users` says which zones
// have which key, and `shared_ksks` has each policy's newest. No private key is here.
const SCHEMA: Schema = {
  title: "the key database",
  secret: true,
  migrations: [
    `CREATE TABLE zones (
       name TEXT PRIMARY KEY, revision INTEGER NOT NULL, state TEXT NOT NULL, served_phases TEXT, served_seconds REAL
     ) STRICT;
     CREATE TABLE key_users (id TEXT, zone TEXT, PRIMARY KEY (id, zone)) STRICT, WITHOUT ROWID;
     CREATE INDEX key_users_by_zone ON key_users (zone);
     CREATE TABLE shared_ksks (policy TEXT PRIMARY KEY, id TEXT NOT NULL, state TEXT NOT NULL) STRICT;`,
  ],
};

export interface Stored {
  readonly state: ZoneKeys;
  /** 0 until we have written it: the state is then Knot's, or empty. */
  readonly revision: number;
}

/**
 * The key states of all zones, by `canonicalText`. The gateway and `sheetbend keys` may have it open together.
 * A zone that it does not have is read from Knot's database, in the same directory or elsewhere.
 */
export class KeyDatabase {
  readonly directory: string;
  readonly knot: KnotKeys;
  readonly #knotElsewhere: readonly string[];
  readonly #file: StateDatabase;
  /** So that zones which want a shared KSK together do not each make one. */
  readonly sharing = new Queue();

  constructor(directory: string, knotElsewhere: readonly string[] = []) {
    this.directory = directory;
    this.#knotElsewhere = knotElsewhere;
    this.knot = new KnotKeys([directory, ...knotElsewhere]);
    this.#file = new StateDatabase(join(directory, "sheetbend-keys.sqlite"), SCHEMA);
  }

  /** Whether there is a database at all, ours or Knot's. */
  get exists(): boolean {
    return this.#file.exists || this.knot.exists;
  }

  /** Where a Knot that kept its database elsewhere has the keystore that is at `path` for us. */
  twinsOf(path: string): string[] {
    const inside = relative(this.directory, path);
    return inside.startsWith("..") ? [] : this.#knotElsewhere.map((directory) => join(directory, inside));
  }

  revisionOf(zone: string): number {
    return this.#file.get<{ revision: number }>("SELECT revision FROM zones WHERE name = ?", zone)?.revision ?? 0;
  }

  read(zone: string): Stored {
    const sql = "SELECT revision, state FROM zones WHERE name = ?";
    const row = this.#file.get<{ revision: number; state: string }>(sql, zone);
    if (row) return { revision: row.revision, state: decodeZoneKeys(row.state) };
    return { revision: 0, state: this.knot.read(parseName(zone)) ?? NO_KEYS };
  }

  /** Stores nothing and returns false if somebody else has written since `revision` was read. */
  write(zone: string, state: ZoneKeys, revision: number): Promise<boolean> {
    return this.#file.write(() => {
      if (this.revisionOf(zone) !== revision) return false;
      this.#file.run("REPLACE INTO zones VALUES (?, ?, ?, NULL, NULL)", zone, revision + 1, encodeZoneKeys(state));
      this.#file.run("DELETE FROM key_users WHERE zone = ?", zone);
      for (const { id } of state.keys) this.#file.run("INSERT OR IGNORE INTO key_users VALUES (?, ?)", id, zone);
      return true;
    });
  }

  /** The zones that have a key, here or in Knot's database. */
  zones(): string[] {
    const column = (sql: string): string[] => this.#file.all<{ zone: string }>(sql).map((row) => row.zone);
    const knotsOnly = this.knot.zones().filter((zone) => this.revisionOf(zone) === 0);
    return [...column("SELECT DISTINCT zone FROM key_users"), ...knotsOnly].sort();
  }

  /** For a key that a zone has given up. Returns true if no zone has it any more. */
  release(id: string): Promise<boolean> {
    return this.#file.write(() => {
      if (this.#file.get("SELECT zone FROM key_users WHERE id = ?", id)) return false;
      this.#file.run("DELETE FROM shared_ksks WHERE id = ?", id);
      return true;
    });
  }

  /** The newest KSK that was made for the zones of a policy. */
  sharedKsk(policy: string): Key | undefined {
    const row = this.#file.get<{ state: string }>("SELECT state FROM shared_ksks WHERE policy = ?", policy);
    return row ? decodeZoneKeys(row.state).keys[0] : this.knot.sharedKsk(policy);
  }

  async setSharedKsk(policy: string, key: Key): Promise<void> {
    const state = encodeZoneKeys({ keys: [key] });
    await this.#file.write(() => this.#file.run("REPLACE INTO shared_ksks VALUES (?, ?, ?)", policy, key.id, state));
  }

  progressOf(zone: string): Progress | undefined {
    const columns = "served_phases AS phases, served_seconds AS seconds";
    return this.#file.get<Progress>(`SELECT ${columns} FROM zones WHERE name = ? AND phases IS NOT NULL`, zone);
  }

  async saveProgress(zones: readonly (readonly [zone: string, Progress])[]): Promise<void> {
    if (zones.length === 0) return;
    const sql = "UPDATE zones SET served_phases = ?, served_seconds = ? WHERE name = ?";
    await this.#file.write(() => {
      for (const [zone, { phases, seconds }] of zones) this.#file.run(sql, phases, seconds, zone);
    });
  }

  /** `serving` says that the gateway goes on. */
  close({ serving = false } = {}): Promise<void> {
    return this.#file.end({ serving });
  }
}
