import { Worker } from "node:worker_threads";
import { messageOf } from "../../../engine/problem.ts";
import type { Timer } from "../../platform/clock.ts";
import type { Context } from "../../platform/context.ts";
import type { Call } from "../../platform/threads/calls.ts";
import { errorOf } from "../../platform/threads/calls.ts";
import { moduleUrl } from "../../platform/threads/module-url.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import type { FromPlugin, PluginCalls, PluginEntry, PluginSetup, ToPlugin } from "./protocol.ts";

const MAX_CALLS = 1024;
const MAX_HEAP_MEGABYTES = 512;
const START_SECONDS = 10;
export const RETRY_SECONDS = 10;
const STOP_SECONDS = 5;
/** How long a thread may leave a ping unanswered before it counts as stuck. */
const STUCK_SECONDS = 1;

export type PluginsContext = Pick<Context<{ zones: ZoneSet }>, "config" | "clock" | "log" | "zones">;

interface Thread {
  readonly worker: Worker;
  readonly lastTaken: Int32Array;
  started: boolean;
  /** A ping is out, to see whether it is stuck. */
  probed: boolean;
  /** The plugin threw as it started, and this ends the thread so that a later call can try again. */
  retry?: Timer;
}

interface Waiting {
  readonly message: Call;
  readonly seconds: number;
  readonly outcome: PromiseWithResolvers<unknown>;
  timer?: Timer;
  resent?: boolean;
}

/**
 * Runs one plugin in a thread of its own. A call that overruns fails alone. If it has also jammed or ended the
 * thread, a new one is started, and the other calls are made again there.
 */
export class PluginHost {
  readonly entry: PluginEntry;
  readonly #context: PluginsContext;
  readonly #calls = new Map<number, Waiting>();
  #lastNumber = 0;
  #thread: Thread | undefined;
  #stopped = false;

  constructor(entry: PluginEntry, context: PluginsContext) {
    this.entry = entry;
    this.#context = context;
  }

  /** Rejects if the plugin does not load. */
  start(): Promise<void> {
    return this.call("ping", START_SECONDS);
  }

  async call<Name extends keyof PluginCalls>(
    name: Name,
    seconds: number,
    ...args: Parameters<PluginCalls[Name]>
  ): Promise<Awaited<ReturnType<PluginCalls[Name]>>> {
    if (this.#stopped) throw this.#failure("it has been stopped");
    if (this.#calls.size >= MAX_CALLS && name !== "ping") throw this.#failure(`${MAX_CALLS} calls are already waiting`);
    const call: Waiting = {
      message: { kind: "call", number: ++this.#lastNumber, name, args },
      seconds,
      outcome: Promise.withResolvers(),
    };
    this.#calls.set(call.message.number, call);
    this.#send(call);
    return (await call.outcome.promise) as Awaited<ReturnType<PluginCalls[Name]>>;
  }

  tell(message: ToPlugin): void {
    this.#thread?.worker.postMessage(message);
  }

  async stop(): Promise<void> {
    if (this.#thread?.started)
      await this.call("stop", STOP_SECONDS).catch((error) => this.#context.log.error({}, messageOf(error)));
    this.#stopped = true;
    for (const call of this.#calls.values()) this.#fail(call, "it has been stopped");
    this.#thread?.retry?.cancel();
    await this.#thread?.worker.terminate();
  }

  #send(call: Waiting): void {
    const thread = this.#thread ?? this.#startThread();
    thread.worker.postMessage(call.message);
    call.timer?.cancel();
    call.timer = this.#context.clock.after(thread.started ? call.seconds : Math.max(call.seconds, START_SECONDS), () =>
      this.#overrun(call),
    );
  }

  #startThread(): Thread {
    const { id, file, options } = this.entry;
    const lastTaken = new Int32Array(new SharedArrayBuffer(4));
    const zones = new Map(Array.from(this.#context.zones, ({ name, contents }) => [name, contents?.share()]));
    const workerData: PluginSetup = { id, file, options, lastTaken, zones };
    const resourceLimits = { maxOldGenerationSizeMb: MAX_HEAP_MEGABYTES };
    const worker = new Worker(moduleUrl("./thread", import.meta.url), { workerData, resourceLimits });
    const thread: Thread = { worker, lastTaken, started: false, probed: false };
    let ending = "it ended its thread";
    worker.on("message", (message: FromPlugin) => {
      thread.started ||= message.kind === "done";
      if (message.kind === "failed" && Atomics.load(lastTaken, 0) === 0) {
        thread.retry ??= this.#context.clock.after(RETRY_SECONDS, () => {
          if (this.#thread === thread) this.#replaceThread(messageOf(message.error));
        });
      }
      this.#receive(message);
    });
    worker.on("error", (error) => {
      ending = messageOf(error);
    });
    worker.on("exit", () => this.#thread === thread && this.#replaceThread(ending));
    this.#thread = thread;
    return thread;
  }

  #receive(message: FromPlugin): void {
    if (message.kind === "log")
      return this.#context.log.throttled(message.severity, { op: `plugin ${this.entry.id}` }, message.message);
    const call = this.#calls.get(message.number);
    if (call === undefined) return;
    if (message.kind === "done") this.#end(call).resolve(message.value);
    else this.#fail(call, messageOf(errorOf(message)));
  }

  #overrun(call: Waiting): void {
    const thread = this.#thread;
    if (thread === undefined) return;
    if (call.message.name === "ping") return this.#replaceThread("it does not respond");
    // A call that the thread has not taken up is waiting behind the one at fault, and gets another chance.
    if (call.message.number <= Atomics.load(thread.lastTaken, 0)) this.#fail(call, `it took over ${call.seconds} s`);
    else call.timer = this.#context.clock.after(STUCK_SECONDS, () => this.#overrun(call));
    if (thread.probed) return;
    thread.probed = true;
    const done = (): void => {
      thread.probed = false;
    };
    this.call("ping", STUCK_SECONDS).then(done, done);
  }

  #replaceThread(reason: string): void {
    if (this.#stopped || this.#thread === undefined) return;
    const { worker, lastTaken } = this.#thread;
    this.#thread = undefined;
    void worker.terminate();
    this.#context.log.throttled(
      "warning",
      { op: `plugin ${this.entry.id}` },
      `${reason}, so its next call starts it again`,
    );
    for (const call of [...this.#calls.values()]) {
      const { name, number } = call.message;
      if (call.resent || name === "ping" || name === "stop" || number === Atomics.load(lastTaken, 0))
        this.#fail(call, reason);
      else call.resent = true;
    }
    for (const call of this.#calls.values()) this.#send(call);
  }

  #fail(call: Waiting, reason: string): void {
    this.#end(call).reject(this.#failure(reason));
  }

  #end(call: Waiting): Waiting["outcome"] {
    call.timer?.cancel();
    this.#calls.delete(call.message.number);
    return call.outcome;
  }

  #failure(reason: string): Error {
    return new Error(`plugin ${this.entry.id} failed: ${reason}`);
  }
}
