import { setTimeout as pause } from "node:timers/promises";
import { CalledThread } from "../../../platform/threads/calls.ts";
import { moduleUrl } from "../../../platform/threads/module-url.ts";
import type { Poll, Reading, ZoneProvider } from "../provider.ts";
import type { Target } from "./connection.ts";
import type { ZoneDatabase } from "./zone-database.ts";

/** How long a stop waits for the connection to be closed politely. */
const CLOSE_MILLISECONDS = 1000;

/** A `ZoneDatabase` in a thread of its own, so that no database and no number of zones holds up the event loop. */
export class SqlProvider implements ZoneProvider {
  readonly #target: Target;
  #thread: CalledThread | undefined;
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
    if (this.#thread === undefined || this.#thread.hasEnded) {
      const module = moduleUrl("./thread", import.meta.url);
      this.#thread = new CalledThread(module, "the database is closed", { workerData: this.#target });
    }
    return await this.#thread.call<Awaited<ReturnType<ZoneDatabase[Method]>>>(method, args);
  }

  async close(): Promise<void> {
    const closing = this.#thread && this.call("close").catch(() => {});
    this.#closed = true;
    await Promise.race([closing, pause(CLOSE_MILLISECONDS, undefined, { ref: false })]);
    await this.#thread?.terminate();
  }
}
