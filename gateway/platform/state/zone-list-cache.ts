import { messageOf } from "../../../engine/problem.ts";
import type { Log } from "../log/log.ts";
import { StateDatabase } from "./database.ts";

const MIGRATIONS = [
  "CREATE TABLE zones (owner TEXT NOT NULL, name TEXT NOT NULL, entry TEXT NOT NULL, PRIMARY KEY (owner, name)) WITHOUT ROWID",
];

/** The zones that each provider or catalog last listed, so that a start without it still knows them. */
export class ZoneListCache<Entry> {
  readonly #database: StateDatabase;
  readonly #log: Log;
  readonly #lists = new Map<string, Map<string, Entry>>();
  /** Owners whose stored list lags, because a write failed. */
  readonly #behind = new Set<string>();

  constructor(path: string, title: string, log: Log) {
    this.#database = new StateDatabase(path, { title, migrations: MIGRATIONS });
    this.#log = log;
  }

  /** By zone name. The map follows later changes. */
  of(owner: string): ReadonlyMap<string, Entry> {
    return this.#list(owner);
  }

  /** The list in memory changes at once, and whether or not the disk follows. Never rejects: a fault is logged. */
  async change(owner: string, entries: ReadonlyMap<string, Entry>, removed: readonly string[]): Promise<void> {
    const list = this.#list(owner);
    const news = [...entries].filter(([name, entry]) => JSON.stringify(entry) !== JSON.stringify(list.get(name)));
    for (const name of removed) list.delete(name);
    for (const [name, entry] of news) list.set(name, entry);
    if (news.length + removed.length === 0) return;
    const database = this.#database;
    const store = (): void => {
      const isBehind = this.#behind.has(owner);
      if (isBehind) database.run("DELETE FROM zones WHERE owner = ?", owner);
      for (const name of removed) database.run("DELETE FROM zones WHERE owner = ? AND name = ?", owner, name);
      for (const [name, entry] of isBehind ? list : news) {
        database.run("INSERT OR REPLACE INTO zones VALUES (?, ?, ?)", owner, name, JSON.stringify(entry));
      }
    };
    const wasBehind = this.#behind.has(owner);
    try {
      await database.write(store);
      if (wasBehind) this.#behind.delete(owner);
    } catch (error) {
      if (!this.#behind.has(owner)) this.#log.warning({}, messageOf(error));
      this.#behind.add(owner);
    }
  }

  close(): Promise<void> {
    return this.#database.end();
  }

  #list(owner: string): Map<string, Entry> {
    let list = this.#lists.get(owner);
    if (list === undefined) {
      const rows = this.#database.all<Record<string, string>>("SELECT name, entry FROM zones WHERE owner = ?", owner);
      list = new Map(rows.map(({ name, entry }) => [name, JSON.parse(entry)]));
      this.#lists.set(owner, list);
    }
    return list;
  }
}
