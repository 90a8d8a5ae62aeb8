import { setTimeout as pause } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { type JobResult, unwrap } from "../../../platform/threads/job-result.ts";
import { moduleUrl } from "../../../platform/threads/module-url.ts";
import type { Poll, Reading, ZoneProvider } from "../provider.ts";
import type { Target } from "./connection.ts";
import type { Call } from "./thread.ts";
import type { ZoneDatabase } from "./zone-database.ts";

/** How long a stop waits for the connection to be closed politely. */
const CLOSE_MILLISECONDS = 1000;

/** A `ZoneDatabase` in a thread of its own, so that no database and no number of zones holds up the event loop. */
export class SqlProvider implements ZoneProvider {
  readonly #target: Target;
  readonly #waiting: ((result: JobResult) => void)[] = [];
  #thread: Worker | undefined;
  #closed = false;

  constructor(target: Target) {
    this.#target = target;
  }

  poll(whole: boolean): Promise<Poll> {
    return this.call("poll", whole);
  }

  read(name: string): Promise<Reading> {
    return this.call("read", name);
  }

  async call<Method extends keyof ZoneDatabase>(
    method: Method,
    ...args: Parameters<ZoneDatabase[Method]>
  ): Promise<Awaited<ReturnType<ZoneDatabase[Method]>>> {
    if (this.#closed) throw new Error("the database is closed");
    this.#thread ??= this.#startThread();
    this.#thread.postMessage({ method, args } satisfies Call);
    const result = await new Promise<JobResult>((resolve) => this.#waiting.push(resolve));
    return unwrap<Awaited<ReturnType<ZoneDatabase[Method]>>>(result);
  }

  async close(): Promise<void> {
    const closing = this.#thread && this.call("close").catch(() => {});
    this.#closed = true;
    await Promise.race([closing, pause(CLOSE_MILLISECONDS, undefined, { ref: false })]);
    await this.#thread?.terminate();
  }

  #startThread(): Worker {
    let error: unknown = new Error("the database is closed");
    return new Worker(moduleUrl("./thread", import.meta.url), { workerData: this.#target })
      .on("message", (result: JobResult) => this.#waiting.shift()?.(result))
      .on("error", (fault) => {
        error = fault;
      })
      .on("exit", () => {
        this.#thread = undefined;
        for (const settle of this.#waiting.splice(0)) settle({ kind: "failed", error });
      });
  }
}
