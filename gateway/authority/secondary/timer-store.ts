import { join } from "node:path";
import { messageOf } from "../../../engine/problem.ts";
import type { Timer } from "../../platform/clock.ts";
import type { Context } from "../../platform/context.ts";
import { DamagedData, type Schema, StateDatabase } from "../../platform/state/database.ts";
import type { Timers } from "./timers.ts";

const FILE_NAME = "sheetbend-timers.sqlite";
// Times are seconds since 1970, or null. `failures` counts refreshes since the last good one, which was at `confirmed_at`.
const SCHEMA: Schema = {
  title: "the timer database",
  migrations: [
    `CREATE TABLE timers (
      zone TEXT PRIMARY KEY, tried_at REAL, failures INTEGER NOT NULL, confirmed_at REAL, expires_at REAL
    ) STRICT, WITHOUT ROWID`,
  ],
};

/** Not a migration: a release that knows only `timers` can then still open the file, and so can we on a full disk. */
const OWN_SERIALS = `CREATE TABLE IF NOT EXISTS own_serials (
  zone TEXT PRIMARY KEY, serial INTEGER NOT NULL
) STRICT, WITHOUT ROWID`;

/** Likewise. `value` is the JSON of a zone's `pin` and `notified`. */
const PEERS = "CREATE TABLE IF NOT EXISTS peers (zone TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT, WITHOUT ROWID";

interface Row {
  zone: string;
  tried_at: number | null;
  failures: number;
  confirmed_at: number | null;
  expires_at: number | null;
  serial?: number | null;
  value?: string | null;
}

export function timerDatabase(directory: string): StateDatabase {
  return new StateDatabase(join(directory, FILE_NAME), SCHEMA, { durable: false });
}

/** By zone name. */
export function readTimers(database: StateDatabase): Map<string, Timers> {
  const joins = ["own_serials", "peers"]
    .filter((table) => database.get("SELECT 1 FROM sqlite_schema WHERE name = ?", table) !== undefined)
    .map((table) => `LEFT JOIN ${table} USING (zone)`);
  return new Map(
    database.all<Row>(`SELECT * FROM timers ${joins.join(" ")}`).map((row) => [
      row.zone,
      {
        triedAt: row.tried_at ?? undefined,
        failures: row.failures,
        confirmedAt: row.confirmed_at ?? undefined,
        expiresAt: row.expires_at ?? undefined,
        ownSerial: row.serial ?? undefined,
        ...JSON.parse(row.value ?? "{}"),
      },
    ]),
  );
}

/** Undefined removes a zone's timers. */
export function writeTimers(database: StateDatabase, changes: Iterable<[string, Timers | undefined]>): Promise<void> {
  return database.write(() => {
    database.run(OWN_SERIALS);
    database.run(PEERS);
    for (const [zone, timers] of changes) {
      const { pin, notified } = timers ?? {};
      if (pin ?? notified) database.run("REPLACE INTO peers VALUES (?, ?)", zone, JSON.stringify({ pin, notified }));
      else database.run("DELETE FROM peers WHERE zone = ?", zone);
      if (timers?.ownSerial === undefined) database.run("DELETE FROM own_serials WHERE zone = ?", zone);
      else database.run("REPLACE INTO own_serials VALUES (?, ?)", zone, timers.ownSerial);
      if (timers === undefined) {
        database.run("DELETE FROM timers WHERE zone = ?", zone);
        continue;
      }
      const { triedAt = null, failures, confirmedAt = null, expiresAt = null } = timers;
      database.run("REPLACE INTO timers VALUES (?, ?, ?, ?, ?)", zone, triedAt, failures, confirmedAt, expiresAt);
    }
  });
}

/** Every zone's timers, in memory and, as `timer-db-sync` says, on disk. Losing some only brings work forward. */
export class TimerStore {
  readonly #context: Pick<Context, "config" | "clock" | "log">;
  readonly #database: StateDatabase;
  readonly #unwritten = new Map<string, Timers | undefined>();
  #timers = new Map<string, Timers>();
  #timer: Timer | undefined;
  #lastFault: string | undefined;

  constructor(context: Pick<Context, "config" | "clock" | "log">) {
    this.#database = timerDatabase(context.config.database["timer-db"]);
    this.#context = context;
  }

  load(): void {
    try {
      this.#timers = readTimers(this.#database);
    } catch (error) {
      if (!(error instanceof DamagedData)) throw error;
      this.#context.log.error({}, `every secondary is refreshed now, as its timers are lost: ${error.message}`);
    }
  }

  get names(): string[] {
    return [...this.#timers.keys()];
  }

  get(name: string): Timers | undefined {
    return this.#timers.get(name);
  }

  set(name: string, timers: Timers | undefined): void {
    if (timers === this.#timers.get(name)) return;
    if (timers === undefined) this.#timers.delete(name);
    else this.#timers.set(name, timers);
    this.#unwritten.set(name, timers);
    const { config, clock } = this.#context;
    const sync = config.database["timer-db-sync"];
    if (typeof sync === "number") this.#timer ??= clock.after(sync, () => this.flush());
  }

  async close(): Promise<void> {
    this.#timer?.cancel();
    if (this.#context.config.database["timer-db-sync"] !== "never") await this.flush();
    await this.#database.end();
  }

  /** Writes the changes now. What cannot be written is tried again with the next change. */
  async flush(): Promise<void> {
    this.#timer?.cancel();
    this.#timer = undefined;
    if (this.#unwritten.size === 0) return;
    try {
      const changes = [...this.#unwritten];
      await writeTimers(this.#database, changes);
      for (const [name, timers] of changes) if (this.#timers.get(name) === timers) this.#unwritten.delete(name);
      this.#lastFault = undefined;
    } catch (error) {
      if (this.#lastFault !== messageOf(error)) this.#context.log.error({}, messageOf(error));
      this.#lastFault = messageOf(error);
    }
  }
}
