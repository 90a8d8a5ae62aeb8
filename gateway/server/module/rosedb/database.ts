import { join } from "node:path";
import { lowerName, type Name } from "../../../../engine/name.ts";
import type { ResourceRecord } from "../../../../engine/record.ts";
import { canonicalRdata } from "../../../../engine/records/rdata.ts";
import { type Schema, StateDatabase } from "../../../platform/state/database.ts";

/** Names and data are in canonical wire form. */
const SCHEMA: Schema = {
  title: "the rosedb database",
  migrations: [
    `CREATE TABLE records (
       owner BLOB NOT NULL, type INTEGER NOT NULL, ttl INTEGER NOT NULL, rdata BLOB NOT NULL,
       PRIMARY KEY (owner, type, rdata)
     ) WITHOUT ROWID`,
  ],
};

/** The records of mod-rosedb. The commands write to it while a gateway reads. */
export class RoseDatabase {
  readonly #database: StateDatabase;

  constructor(directory: string) {
    this.#database = new StateDatabase(join(directory, "sheetbend-rosedb.sqlite"), SCHEMA);
  }

  /** Differs from the last one when another process has written. */
  get stamp(): number | undefined {
    return this.#database.get<{ data_version: number }>("PRAGMA data_version")?.data_version;
  }

  records(): ResourceRecord[] {
    return this.#database.all("SELECT owner, type, ttl, rdata FROM records");
  }

  add({ owner, type, ttl, rdata }: ResourceRecord): Promise<void> {
    const database = this.#database;
    const name = lowerName(owner);
    return database.write(() => {
      database.run("INSERT OR IGNORE INTO records VALUES (?, ?, ?, ?)", name, type, ttl, canonicalRdata(type, rdata));
      // RFC 2181 §5.2: a set has one TTL.
      database.run("UPDATE records SET ttl = ? WHERE owner = ? AND type = ?", ttl, name, type);
    });
  }

  /** Returns how many records went. */
  async delete(owner: Name, type?: number): Promise<number> {
    if (!this.#database.exists) return 0;
    const sql = "DELETE FROM records WHERE owner = ? AND type = coalesce(?, type)";
    return this.#database.write(() => this.#database.run(sql, lowerName(owner), type ?? null));
  }

  close(): void {
    this.#database.close();
  }
}
