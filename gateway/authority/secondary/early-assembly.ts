import type { Assembly } from "../../../engine/transfer/assemble.ts";
import { CalledThread } from "../../platform/threads/calls.ts";
import { moduleUrl } from "../../platform/threads/module-url.ts";
import type { Assembled } from "./assemble-job.ts";

const MESSAGES_PER_CALL = 32;

/**
 * Assembles a very large zone while its transfer is still coming in. It has a thread of its own, since a slow primary
 * must not hold one of the background threads.
 */
export class EarlyAssembly {
  readonly #thread: CalledThread;
  readonly #additions: Promise<unknown>[] = [];

  constructor(assembly: Assembly) {
    const module = moduleUrl("./early-assembly-thread", import.meta.url);
    this.#thread = new CalledThread(module, "the thread has ended", { workerData: assembly });
  }

  /** Takes the messages out of the list, once there are enough for a call. */
  take(messages: Uint8Array[], atLeast = MESSAGES_PER_CALL): void {
    if (messages.length < atLeast) return;
    const addition = this.#thread.call("add", messages.splice(0));
    // `finish` tells of a failure.
    addition.catch(() => {});
    this.#additions.push(addition);
  }

  async finish(rest: Uint8Array[]): Promise<Assembled> {
    this.take(rest, 0);
    await Promise.all(this.#additions);
    return this.#thread.call("finish", []);
  }

  close(): void {
    void this.#thread.terminate();
  }
}
