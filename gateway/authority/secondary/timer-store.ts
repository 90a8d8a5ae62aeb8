import { join } from "node:path";
import { messageOf } from "../../../engine/problem.ts";
import type { Clock, Timer } from "../../platform/clock.ts";
import type { Log } from "../../platform/log/log.ts";
import { DamagedData, type Schema, StateDatabase } from "../../platform/state/database.ts";
import type { Timers } from "./timers.ts";

const FILE_NAME = "sheetbend-timers.sqlite";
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

/** Changes within this time are written together. Losing them in a crash only brings a refresh forward. */
const WRITE_DELAY_SECONDS = 1;

interface Row {
  zone: string;
  tried_at: number | null;
  failures: number;
  confirmed_at: number | null;
  expires_at: number | null;
  serial?: number | null;
}

export function timerDatabase(directory: string): StateDatabase {
  return new StateDatabase(join(directory, FILE_NAME), SCHEMA, { durable: false });
}

/** By zone name. */
export function readTimers(database: StateDatabase): Map<string, Timers> {
  const hasSerials = database.get("SELECT 1 FROM sqlite_schema WHERE name = 'own_serials'") !== undefined;
  return new Map(
    database.all<Row>(`SELECT * FROM timers${hasSerials ? " LEFT JOIN own_serials USING (zone)" : ""}`).map((row) => [
      row.zone,
      {
        triedAt: row.tried_at ?? undefined,
        failures: row.failures,
        confirmedAt: row.confirmed_at ?? undefined,
        expiresAt: row.expires_at ?? undefined,
        ownSerial: row.serial ?? undefined,
      },
    ]),
  );
}

/** Undefined removes a zone's timers. */
export function writeTimers(database: StateDatabase, changes: Iterable<[string, Timers | undefined]>): Promise<void> {
  return database.write(() => {
    database.run(OWN_SERIALS);
    for (const [zone, timers] of changes) {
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

/** Every secondary's timers, in memory and soon afterwards on disk. */
export class TimerStore {
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #database: StateDatabase;
  readonly #unwritten = new Map<string, Timers | undefined>();
  #timers = new Map<string, Timers>();
  #timer: Timer | undefined;
  #lastFault: string | undefined;

  constructor(directory: string, clock: Clock, log: Log) {
    this.#database = timerDatabase(directory);
    this.#clock = clock;
    this.#log = log;
  }

  load(): void {
    try {
      this.#timers = readTimers(this.#database);
    } catch (error) {
      if (!(error instanceof DamagedData)) throw error;
      this.#log.error({}, `every secondary is refreshed now, as its timers are lost: ${error.message}`);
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
    this.#timer ??= this.#clock.after(WRITE_DELAY_SECONDS, () => this.flush());
  }

  async close(): Promise<void> {
    await this.flush();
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
      if (this.#lastFault !== messageOf(error)) this.#log.error({}, messageOf(error));
      this.#lastFault = messageOf(error);
    }
  }
}
