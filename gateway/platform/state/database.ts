import { existsSync, mkdirSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { DatabaseSync, type SQLInputValue, type StatementSync } from "node:sqlite";
import { pathToFileURL } from "node:url";
import { syncFile, syncPath } from "../files/durable.ts";
import { DamagedData, Unwritable } from "../system-error.ts";
import { DAMAGE_FIX, explain, isUnwritable, SqliteCode, sqliteCode } from "./faults.ts";
import { refuseNewer } from "./json-file.ts";
import { discard, draftOf, install, removeLog } from "./new-file.ts";
import { LOG_BYTES, WriteAheadLog } from "./write-ahead-log.ts";
import { LOCK_WAIT_MILLISECONDS, WriteQueue } from "./write-queue.ts";

export { DamagedData };

export interface Schema {
  /** For messages, such as "the journal". */
  readonly title: string;
  /** SQL that takes the file from each version to the next. The version is their count, so only ever add to them. */
  readonly migrations: readonly string[];
  /** The file holds secrets, so a directory made for it is for the owner alone. */
  readonly secret?: boolean;
}

const SMALLEST_PAGE_BYTES = 512;

/** SQLite itself waits neither for locks nor for the disk, and leaves both to `write`. */
const WRITING = "PRAGMA busy_timeout = 0; PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0";

interface OpenFile {
  readonly connection: DatabaseSync;
  readonly inode: bigint;
  readonly log: WriteAheadLog;
  isWriting?: boolean;
}

/** A versioned SQLite file. The first write creates it; until then it reads as empty. Faults are InputErrors. */
export class StateDatabase {
  readonly path: string;
  readonly #schema: Schema;
  readonly #statements = new Map<string, StatementSync>();
  readonly #queue: WriteQueue;
  #file: OpenFile | undefined;
  /** Stands in for the connection while the disk is full or read-only. */
  #reader: DatabaseSync | undefined;
  /** For another program that has the file to itself. Once the file is open, no lock holds up a read. */
  #waitsToOpen = true;

  /** Unless `durable`, a `write` outlives a crash of the process but perhaps not one of the machine. */
  constructor(path: string, schema: Schema, { durable = true } = {}) {
    this.path = path;
    this.#schema = schema;
    this.#queue = new WriteQueue(durable, {
      open: async () => {
        if (!this.exists) await this.#create();
        return this.#writable().log;
      },
      commit: (work) => this.#commit(work),
      log: () => this.#open(0).log,
      explain: (error) => explain(this.#attempt("write"), error),
    });
  }

  get exists(): boolean {
    return this.#file !== undefined || existsSync(this.path);
  }

  /** The file that is open has been deleted, moved or replaced. It is still read, but no longer written. */
  get isDisplaced(): boolean {
    return this.#file !== undefined && this.#stats()?.ino !== this.#file.inode;
  }

  all<Row>(sql: string, ...values: SQLInputValue[]): Row[] {
    return this.exists ? this.#reading(() => this.#query(sql).all(...values) as Row[]) : [];
  }

  get<Row>(sql: string, ...values: SQLInputValue[]): Row | undefined {
    return this.exists ? this.#reading(() => this.#query(sql).get(...values) as Row) : undefined;
  }

  /** Only inside a `write`. Returns the number of rows changed. */
  run(sql: string, ...values: SQLInputValue[]): number {
    return Number(this.#statement(sql).run(...values).changes);
  }

  /**
   * Stores all of `work` or none of it, in the order of the calls, and resolves when that is on the disk. The thread
   * waits for neither a lock nor the disk. `work` may be run more than once, and reads see it before it resolves.
   */
  write<Result>(work: () => Result): Promise<Result> {
    return this.#queue.add(work);
  }

  /** Gives up a displaced file, for whatever has its name now or for a new one. */
  abandon(): void {
    const ownsLog = this.#file?.log.isInPlace;
    this.close();
    // It does not fit another file.
    if (ownsLog) removeLog(this.path);
  }

  /** Closes once every `write` has ended. While the gateway goes on `serving`, another thread waits for the disk. */
  async end({ serving = false } = {}): Promise<void> {
    await this.#queue.idle();
    if (serving && !this.isDisplaced) await this.#file?.log.handOver(() => this.close());
    this.close();
  }

  /** The next use opens the file again. */
  close(): void {
    this.#closeReader();
    this.#statements.clear();
    this.#file?.connection.close();
    this.#file?.log.close();
    this.#file = undefined;
  }

  #statement(sql: string): StatementSync {
    const statement = this.#statements.get(sql) ?? this.#open().connection.prepare(sql);
    this.#statements.set(sql, statement);
    return statement;
  }

  /** Nothing is written where the next start would not find it. */
  #writable(): OpenFile {
    if (this.#file === undefined) return this.#open(0);
    const stats = this.#stats();
    if (stats?.ino !== this.#file.inode) {
      const cause = `${this.#attempt("write")}: it has been deleted or replaced while in use`;
      throw new Unwritable({ cause, fix: "put it back, or restart the server" });
    }
    this.#demandWhole(Number(stats.size));
    // Closing moves what a deleted log holds into the database.
    if (!this.#file.log.isInPlace) this.close();
    return this.#open(0);
  }

  #commit<Result>(work: () => Result): Result {
    const attempt = (): Result => {
      const file = this.#open(0);
      if (!file.isWriting) file.connection.exec(WRITING);
      file.isWriting = true;
      if (file.log.bytes > 0) return atomically(file.connection, work);
      // SQLite syncs a log's header so that no older frame passes for a new one. An empty log has none.
      file.connection.exec("PRAGMA synchronous = OFF");
      try {
        return atomically(file.connection, work);
      } finally {
        file.connection.exec(WRITING);
      }
    };
    try {
      return attempt();
    } catch (error) {
      if (sqliteCode(error) !== SqliteCode.READONLY) throw error;
      // A file that was read-only when it was opened stays so for that connection.
      this.close();
      return attempt();
    }
  }

  #query(sql: string): StatementSync {
    try {
      return this.#reader?.prepare(sql) ?? this.#statement(sql);
    } catch (error) {
      // One wait is enough: there may be thousands of zones to come.
      if (sqliteCode(error) === SqliteCode.BUSY) this.#waitsToOpen = false;
      if (this.#file || this.#reader || !isUnwritable(error)) throw error;
      return this.#openReader(error).prepare(sql);
    }
  }

  /** Even to read, SQLite makes files beside the database. It can do without them if it has the file to itself. */
  #openReader(refusal: unknown): DatabaseSync {
    const url = pathToFileURL(this.path);
    if (!statSync(`${this.path}-wal`, { throwIfNoEntry: false })?.size) url.search = "immutable=1";
    let reader = new DatabaseSync(url, { timeout: this.#openingWait });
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

  get #openingWait(): number {
    return this.#waitsToOpen ? LOCK_WAIT_MILLISECONDS : 0;
  }

  #open(timeout = this.#openingWait): OpenFile {
    if (this.#file) return this.#file;
    this.#closeReader();
    const { ino: inode, size } = statSync(this.path, { bigint: true });
    this.#demandWhole(Number(size));
    const connection = new DatabaseSync(this.path, { timeout });
    try {
      const isCurrent = this.#versionOf(connection) === this.#schema.migrations.length;
      // On macOS a plain fsync leaves the data in the drive's cache.
      connection.exec(`PRAGMA fullfsync = ON; PRAGMA journal_size_limit = ${LOG_BYTES}`);
      switchToWal(connection);
      if (!isCurrent) atomically(connection, () => this.#migrate(connection));
      // After a switch, it is the next read that makes the log.
      this.#versionOf(connection);
      this.#file = { connection, inode, log: new WriteAheadLog(this.path) };
      return this.#file;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  #stats(): { ino: bigint; size: bigint } | undefined {
    return statSync(this.path, { bigint: true, throwIfNoEntry: false });
  }

  /** SQLite would take an empty file for a new database, and delete its log. */
  #demandWhole(size: number): void {
    if (size >= SMALLEST_PAGE_BYTES) return;
    const cause = `${this.#schema.title} ${this.path} is damaged: it is cut to ${size} bytes`;
    throw new DamagedData({ cause, fix: DAMAGE_FIX });
  }

  async #create(): Promise<void> {
    const draft = this.#draft();
    try {
      await syncFile(draft);
      install(draft, this.path);
    } finally {
      discard(draft);
    }
    await syncPath(dirname(this.path));
  }

  /** An empty database under another name, not yet on the disk. */
  #draft(): string {
    mkdirSync(dirname(this.path), { recursive: true, mode: this.#schema.secret ? 0o700 : 0o770 });
    const draft = draftOf(this.path);
    const connection = new DatabaseSync(draft);
    try {
      connection.exec("PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY");
      atomically(connection, () => this.#migrate(connection));
      switchToWal(connection);
    } catch (error) {
      connection.close();
      discard(draft);
      throw error;
    }
    connection.close();
    return draft;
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
    refuseNewer(`${title} ${this.path}`, version, migrations.length);
    return version;
  }

  #attempt(verb: "read" | "write"): string {
    return `cannot ${verb} ${this.#schema.title} ${this.path}`;
  }

  #reading<Result>(work: () => Result): Result {
    try {
      return work();
    } catch (error) {
      // Whoever began the transaction needs SQLite's own code, and explains it afterwards.
      throw this.#file?.connection.isTransaction ? error : explain(this.#attempt("read"), error);
    }
  }
}

function switchToWal(connection: DatabaseSync): void {
  try {
    connection.exec("PRAGMA journal_mode = WAL");
  } catch (error) {
    if (sqliteCode(error) !== SqliteCode.BUSY) throw error;
    // Another process is setting up the file too. The switch does not wait for a writer, but a transaction does.
    connection.exec("BEGIN IMMEDIATE; ROLLBACK; PRAGMA journal_mode = WAL");
  }
}

function atomically<Result>(connection: DatabaseSync, work: () => Result): Result {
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
