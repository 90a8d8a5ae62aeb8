import { setImmediate, setTimeout } from "node:timers/promises";
import { isUnwritable, SqliteCode, sqliteCode } from "./faults.ts";
import type { WriteAheadLog } from "./write-ahead-log.ts";

/** How long to wait for another process, such as `sheetbend keys`, to finish a write. */
export const LOCK_WAIT_MILLISECONDS = 5000;
const RETRY_MILLISECONDS = 10;

interface Target {
  /** Makes the file if there is none. Like `commit`, it throws SQLite's BUSY instead of waiting. */
  open(): Promise<WriteAheadLog>;
  commit<Result>(work: () => Result): Result;
  /** A commit may have opened the file anew. */
  log(): WriteAheadLog;
  explain(error: unknown): unknown;
}

interface Write {
  readonly work: () => unknown;
  /** By `performance.now()`: the other process does not follow our clock. */
  readonly givesUpAt: number;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** A database's writes, in order. Those that come while the disk is busy share a transaction and the next sync. */
export class WriteQueue {
  readonly #durable: boolean;
  readonly #target: Target;
  #waiting: Write[] = [];
  #running: Promise<void> | undefined;

  constructor(durable: boolean, target: Target) {
    this.#durable = durable;
    this.#target = target;
  }

  add<Result>(work: () => Result): Promise<Result> {
    const { promise, resolve, reject } = Promise.withResolvers<Result>();
    this.#waiting.push({ work, givesUpAt: performance.now() + LOCK_WAIT_MILLISECONDS, resolve, reject });
    this.#running ??= this.#run();
    return promise;
  }

  async idle(): Promise<void> {
    while (this.#running) await this.#running;
  }

  async #run(): Promise<void> {
    do {
      await setImmediate();
      const writes = this.#waiting.splice(0);
      try {
        await this.#store(writes);
      } catch (error) {
        const isLocked = sqliteCode(error) === SqliteCode.BUSY;
        const now = isLocked ? performance.now() : Number.POSITIVE_INFINITY;
        for (const write of writes) if (write.givesUpAt <= now) write.reject(this.#target.explain(error));
        this.#waiting = writes.filter(({ givesUpAt }) => givesUpAt > now).concat(this.#waiting);
        if (isLocked) await setTimeout(RETRY_MILLISECONDS);
      }
    } while (this.#waiting.length > 0);
    this.#running = undefined;
  }

  async #store(writes: readonly Write[]): Promise<void> {
    const log = await this.#target.open();
    await log.maintain();
    const results = this.#commit(writes, log);
    if (results.size === 0) return;
    await this.#target.log().noteCommit(this.#durable);
    for (const [write, result] of results) write.resolve(result);
  }

  /** One write's fault, such as a change too large for the disk, is no reason to fail the others. */
  #commit(writes: readonly Write[], log: WriteAheadLog): Map<Write, unknown> {
    const results = new Map<Write, unknown>();
    try {
      return this.#target.commit(() => new Map(writes.map((write) => [write, write.work()])));
    } catch (error) {
      if (sqliteCode(error) === SqliteCode.BUSY) throw error;
      if (isUnwritable(error)) log.noteNoRoom();
      if (writes.length === 1) throw error;
    }
    for (const write of writes) {
      try {
        results.set(write, this.#target.commit(write.work));
      } catch (error) {
        write.reject(this.#target.explain(error));
      }
    }
    return results;
  }
}
