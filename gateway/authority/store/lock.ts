import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { InputError } from "../../../engine/problem.ts";
import { statsOf } from "../../platform/files/read.ts";
import { SqliteCode, sqliteCode } from "../../platform/state/faults.ts";

/** Keeps a second gateway out of a journal. It is the system's lock on an empty file, so it ends with the process. */
export class StorageLock {
  readonly #directory: string;
  #holder: DatabaseSync | undefined;
  #inode: number | undefined;

  constructor(directory: string) {
    this.#directory = directory;
  }

  /** Throws if another gateway has it. False where nothing can be written, and so nothing can be spoilt. */
  take(): boolean {
    const path = join(this.#directory, "sheetbend.lock");
    if (this.#holder && statsOf(path)?.ino === this.#inode) return true;
    // The lock on a deleted file keeps nobody out.
    this.release();
    try {
      mkdirSync(this.#directory, { recursive: true, mode: 0o770 });
      this.#holder = new DatabaseSync(path);
      this.#holder.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
      this.#inode = statsOf(path)?.ino;
      return true;
    } catch (error) {
      this.release();
      if (sqliteCode(error) !== SqliteCode.BUSY) return false;
      throw new InputError({
        cause: `another Sheetbend gateway is using ${this.#directory}`,
        fix: "stop it, or give this one a database.storage of its own",
      });
    }
  }

  release(): void {
    this.#holder?.close();
    this.#holder = undefined;
  }
}
