import { existsSync, mkdirSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { DatabaseSync, type SQLInputValue, type StatementSync } from "node:sqlite";
import { pathToFileURL } from "node:url";
import { InputError, messageOf } from "../../engine/problem.ts";
import { errorCode, systemProblem, Unwritable } from "../system-error.ts";
import { discard, draftOf, install } from "./new-file.ts";

export interface Schema {
  /** For messages, such as "the journal". */
  readonly title: string;
  /** SQL that takes the file from each version to the next. The version is their count, so only ever add to them. */
  readonly migrations: readonly string[];
  /** The file holds secrets, so a directory made for it is for the owner alone. */
  readonly secret?: boolean;
}

/** How long to wait for another process, such as `sheetbend keys`, to finish a write. */
const BUSY_MILLISECONDS = 5000;

const SMALLEST_PAGE_BYTES = 512;
const DAMAGE_FIX = "restore it from a backup, or move it away to start without it";

export const SqliteCode = { BUSY: 5, READONLY: 8, IOERR: 10, CORRUPT: 11, FULL: 13, CANTOPEN: 14, NOTADB: 26 } as const;

const UNWRITABLE: unknown[] = [SqliteCode.READONLY, SqliteCode.IOERR, SqliteCode.FULL, SqliteCode.CANTOPEN];

const FIXES: Record<number, string | undefined> = {
  [SqliteCode.BUSY]: "end the other program that is writing to it",
  [SqliteCode.READONLY]: "let the user that Sheetbend runs as write to it and to its directory",
  [SqliteCode.CANTOPEN]: "let the user that Sheetbend runs as write to it and to its directory",
  [SqliteCode.IOERR]: "check the disk and its free space",
  [SqliteCode.FULL]: "free some space",
};

/** What is stored is not what was written. */
export class DamagedData extends InputError {}

export function sqliteCode(error: unknown): number | undefined {
  return error instanceof Error && "errcode" in error ? Number(error.errcode) & 0xff : undefined;
}

/** A versioned SQLite file. The first write creates it; until then it reads as empty. Faults are InputErrors. */
export class StateDatabase {
  readonly path: string;
  readonly #schema: Schema;
  readonly #durable: boolean;
  readonly #statements = new Map<string, StatementSync>();
  #connection: DatabaseSync | undefined;
  /** Stands in for the connection while the disk is full or read-only. */
  #reader: DatabaseSync | undefined;

  /** Unless `durable`, a write outlives a crash of the process but perhaps not one of the machine. */
  constructor(path: string, schema: Schema, { durable = true } = {}) {
    this.path = path;
    this.#schema = schema;
    this.#durable = durable;
  }

  get exists(): boolean {
    return this.#connection !== undefined || existsSync(this.path);
  }

  all<Row>(sql: string, ...values: SQLInputValue[]): Row[] {
    return this.exists ? this.#explained("read", () => this.#query(sql).all(...values) as Row[]) : [];
  }

  get<Row>(sql: string, ...values: SQLInputValue[]): Row | undefined {
    return this.exists ? this.#explained("read", () => this.#query(sql).get(...values) as Row) : undefined;
  }

  /** Returns the number of rows changed. */
  run(sql: string, ...values: SQLInputValue[]): number {
    return this.#write(() => Number(this.#statement(sql).run(...values).changes));
  }

  /** All of `work` is stored, with one wait for the disk, or none of it. One inside another joins it. */
  transaction<Result>(work: () => Result): Result {
    return this.#write(() => atomically(this.#open(), work));
  }

  /** The next use opens the file again. */
  close(): void {
    this.#closeReader();
    this.#statements.clear();
    this.#connection?.close();
    this.#connection = undefined;
  }

  #statement(sql: string): StatementSync {
    const statement = this.#statements.get(sql) ?? this.#open().prepare(sql);
    this.#statements.set(sql, statement);
    return statement;
  }

  #write<Result>(work: () => Result): Result {
    if (this.#connection?.isTransaction) return work();
    return this.#explained("write", () => {
      try {
        return work();
      } catch (error) {
        if (sqliteCode(error) !== SqliteCode.READONLY) throw error;
        // A file that was read-only when it was opened stays so for that connection.
        this.close();
        return work();
      }
    });
  }

  #query(sql: string): StatementSync {
    try {
      return this.#reader?.prepare(sql) ?? this.#statement(sql);
    } catch (error) {
      if (this.#connection || this.#reader || !UNWRITABLE.includes(sqliteCode(error))) throw error;
      return this.#openReader(error).prepare(sql);
    }
  }

  /** Even to read, SQLite makes files beside the database. It can do without them if it has the file to itself. */
  #openReader(refusal: unknown): DatabaseSync {
    const url = pathToFileURL(this.path);
    if (!statSync(`${this.path}-wal`, { throwIfNoEntry: false })?.size) url.search = "immutable=1";
    let reader = new DatabaseSync(url, { timeout: BUSY_MILLISECONDS });
    try {
      reader.exec("PRAGMA locking_mode = EXCLUSIVE");
      if (this.#versionOf(reader) === 0) {
        // Its first write failed, so it has no tables yet, and reads as empty.
        reader.close();
        reader = new DatabaseSync(":memory:");
        this.#migrate(reader);
      }
      if (this.#versionOf(reader) < this.#schema.migrations.length) throw refusal;
    } catch (error) {
      reader.close();
      throw error;
    }
    this.#reader = reader;
    // Other processes may want it too.
    setImmediate(() => this.#closeReader());
    return reader;
  }

  #closeReader(): void {
    this.#reader?.close();
    this.#reader = undefined;
  }

  #open(): DatabaseSync {
    if (this.#connection) return this.#connection;
    this.#closeReader();
    if (!existsSync(this.path)) this.#create();
    // SQLite would take it for a new database, and delete its log.
    const { size } = statSync(this.path);
    if (size < SMALLEST_PAGE_BYTES) {
      const cause = `${this.#schema.title} ${this.path} is damaged: it is cut to ${size} bytes`;
      throw new DamagedData({ cause, fix: DAMAGE_FIX });
    }
    const connection = new DatabaseSync(this.path, { timeout: BUSY_MILLISECONDS });
    try {
      const isCurrent = this.#versionOf(connection) === this.#schema.migrations.length;
      switchToWal(connection);
      connection.exec(`PRAGMA synchronous = ${this.#durable ? "FULL" : "NORMAL"}`);
      connection.exec("PRAGMA journal_size_limit = 8388608");
      if (!isCurrent) atomically(connection, () => this.#migrate(connection));
    } catch (error) {
      connection.close();
      throw error;
    }
    this.#connection = connection;
    return connection;
  }

  #create(): void {
    mkdirSync(dirname(this.path), { recursive: true, mode: this.#schema.secret ? 0o700 : 0o770 });
    const draft = draftOf(this.path);
    try {
      const connection = new DatabaseSync(draft);
      try {
        atomically(connection, () => this.#migrate(connection));
        switchToWal(connection);
      } finally {
        connection.close();
      }
      install(draft, this.path);
    } finally {
      discard(draft);
    }
  }

  #migrate(connection: DatabaseSync): void {
    const { migrations } = this.#schema;
    // Read again under the write lock: another process may have been first.
    for (const migration of migrations.slice(this.#versionOf(connection))) connection.exec(migration);
    connection.exec(`PRAGMA user_version = ${migrations.length}`);
  }

  #versionOf(connection: DatabaseSync): number {
    const { title, migrations } = this.#schema;
    const version = Number(connection.prepare("PRAGMA user_version").get()?.user_version);
    if (version <= migrations.length) return version;
    throw new InputError({
      cause: `${title} ${this.path} has format ${version}, and this release reads formats up to ${migrations.length}`,
      fix: "upgrade Sheetbend here",
    });
  }

  #explained<Result>(verb: "read" | "write", work: () => Result): Result {
    try {
      return work();
    } catch (error) {
      const attempt = `cannot ${verb} ${this.#schema.title} ${this.path}`;
      const code = sqliteCode(error);
      if (code === undefined) throw errorCode(error) ? systemProblem(attempt, error) : error;
      const cause = `${attempt}: ${messageOf(error)}`;
      if (code === SqliteCode.CORRUPT || code === SqliteCode.NOTADB) {
        throw new DamagedData({ cause, fix: DAMAGE_FIX });
      }
      const Problem = UNWRITABLE.includes(code) ? Unwritable : InputError;
      throw new Problem({ cause, fix: FIXES[code] ?? "mend that and try again" });
    }
  }
}

function switchToWal(connection: DatabaseSync): void {
  try {
    connection.exec("PRAGMA journal_mode = WAL");
  } catch (error) {
    if (sqliteCode(error) !== SqliteCode.BUSY) throw error;
    // Another process is creating the file too. The switch does not wait for a writer, but a transaction does.
    connection.exec("BEGIN IMMEDIATE; ROLLBACK; PRAGMA journal_mode = WAL");
  }
}

function atomically<Result>(connection: DatabaseSync, work: () => Result): Result {
  if (connection.isTransaction) return work();
  connection.exec("BEGIN IMMEDIATE");
  try {
    const result = work();
    connection.exec("COMMIT");
    return result;
  } finally {
    // SQLite has rolled back by itself after some faults, such as a full disk.
    if (connection.isTransaction) connection.exec("ROLLBACK");
  }
}
