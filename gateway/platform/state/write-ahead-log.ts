import { statSync } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { DatabaseSync } from "node:sqlite";
import { syncDirectoryOf } from "../files/durable.ts";
import { Background } from "../threads/background.ts";
import { moduleUrl } from "../threads/module-url.ts";
import type { job } from "./checkpoint-job.ts";

// A commit only hands its pages to the system. It is durable once the log is synced, which libuv's pool does, and the
// pages move on into the database in a thread that lives for that checkpoint alone.
// Never open the database or its -shm file here: closing any descriptor of a file drops the process's locks on it.

/** SQLite cuts the log back to this whenever it starts over, so a longer one is due for a checkpoint. */
export const LOG_BYTES = 16 * 1024 * 1024;
const WORTH_REUSING_BYTES = 1024 * 1024;

/** The `-wal` file of an open database. */
export class WriteAheadLog {
  readonly #database: string;
  readonly #path: string;
  readonly #identity: string;
  /** Its own, so that no write waits behind the signing of a large zone. */
  readonly #background = new Background(1);
  #handle: FileHandle | undefined;
  #isClosed = false;
  #dueAtBytes = LOG_BYTES;
  #hasCommits = false;
  #thread: "none" | "starting" | "ready" = "none";
  /** After a failed sync the system may never write those pages, and a recovery would stop at the gap. */
  #mayHaveGap = false;

  constructor(database: string) {
    this.#database = database;
    this.#path = `${database}-wal`;
    this.#identity = this.#identify();
  }

  get bytes(): number {
    return statSync(this.#path, { throwIfNoEntry: false })?.size ?? 0;
  }

  get isInPlace(): boolean {
    return this.#identify() === this.#identity;
  }

  /** If `durable`, resolves once all that is committed is on the disk. */
  async noteCommit(durable: boolean): Promise<void> {
    this.#hasCommits = true;
    if (!durable) return;
    try {
      if (this.#handle === undefined) {
        await syncDirectoryOf(this.#path);
        this.#handle = await open(this.#path, "r+");
      }
      await this.#handle.datasync();
    } catch (error) {
      this.#mayHaveGap = true;
      throw error;
    } finally {
      if (this.#isClosed) this.close();
    }
  }

  /** A log that cannot grow can still start over. */
  noteNoRoom(): void {
    if (this.#hasCommits && this.bytes >= WORTH_REUSING_BYTES) this.#thread = "ready";
  }

  /** Call it between commits. They go on while the thread starts, and wait only for the checkpoint itself. */
  async maintain(): Promise<void> {
    if (this.#mayHaveGap) {
      await this.#run("checkpoint");
      this.#mayHaveGap = false;
    } else if (this.#thread === "ready") {
      // If it fails, the log still has everything.
      await this.#run("checkpoint").catch(() => undefined);
      this.#dueAtBytes = this.bytes > LOG_BYTES ? this.bytes + LOG_BYTES : LOG_BYTES;
      this.#hasCommits = false;
      this.#thread = "none";
    } else if (this.#thread === "none" && this.bytes > this.#dueAtBytes) {
      this.#thread = "starting";
      const ready = (): void => {
        this.#thread = "ready";
      };
      this.#run("start").then(ready, ready);
    }
  }

  /** The last connection to close runs a checkpoint, unless it is read-only. So the thread's is made the last. */
  async handOver(closeConnection: () => void): Promise<void> {
    if (this.bytes === 0) return;
    const last = new DatabaseSync(this.#database, { readOnly: true });
    try {
      last.exec("PRAGMA user_version");
      closeConnection();
    } finally {
      last.close();
    }
    await this.#run("checkpoint");
  }

  close(): void {
    this.#isClosed = true;
    this.#handle?.close().catch(() => undefined);
    this.#handle = undefined;
  }

  #run(task: Parameters<typeof job>[0]): Promise<void> {
    const module = moduleUrl("./checkpoint-job", import.meta.url);
    return this.#background.run<typeof job>(module, task, this.#database, LOG_BYTES);
  }

  #identify(): string {
    const inodeOf = (part: string) => statSync(this.#database + part, { bigint: true, throwIfNoEntry: false })?.ino;
    return `${inodeOf("-wal")} ${inodeOf("-shm")}`;
  }
}
