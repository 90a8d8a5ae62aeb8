import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { inspect } from "node:util";
import { Worker } from "node:worker_threads";
import type { Fault } from "./feed.ts";
import { Progress } from "./progress.ts";

/** `seconds` is for one input. `megabytes` is for the heap, and twice as much is for buffers. */
const LIMITS = { seconds: 10, megabytes: 256 };
const LOOKS_PER_LIMIT = 10;

/** Fuzzes the target at `url` in a thread. A throw lets it go on; a hang or a lack of memory ends it. */
export async function campaign(
  url: string,
  { limits = LIMITS, onFault = (_: Fault) => {}, stopped = new Promise(() => {}), ...plan },
) {
  const [progress, started] = [new Progress(), performance.now()];
  const directory = mkdtempSync(join(tmpdir(), "sheetbend-fuzz-"));
  const thread = new Worker(new URL("thread.ts", import.meta.url), {
    workerData: { ...plan, url, directory, buffer: progress.buffer },
    resourceLimits: { maxOldGenerationSizeMb: limits.megabytes },
  });
  const faults: Fault[] = [];
  const found = (fault: Fault) => onFault(faults[faults.push(fault) - 1]);
  const ended = Promise.withResolvers<Omit<Fault, "input"> | undefined>();
  const watchdog = new Watchdog(thread, progress, limits);
  thread.on("message", (message) => {
    if (message.kind !== "done") return found(message);
    watchdog.cpuSeconds = secondsOf(message.cpu);
    ended.resolve(undefined);
  });
  thread.on("error", (error) => {
    if (error.code === "ERR_WORKER_OUT_OF_MEMORY") ended.resolve({ kind: "memory", detail: "the heap is full" });
    else if (progress.inputs === 0) ended.reject(error);
    else ended.resolve({ kind: "throw", detail: inspect(error) });
  });
  thread.on("exit", () => ended.resolve({ kind: "hang", detail: "it waits for something that cannot happen" }));
  // Its questions fail once the thread is gone, which the events above explain.
  watchdog.bark().then(ended.resolve, () => {});
  stopped.then(() => ended.resolve(undefined));
  try {
    const fatal = await ended.promise;
    if (fatal) found({ ...fatal, input: progress.input });
  } finally {
    await thread.terminate();
    rmSync(directory, { recursive: true, force: true });
  }
  const { inputs, accepted } = progress;
  return {
    inputs,
    accepted,
    faults,
    wallSeconds: (performance.now() - started) / 1000,
    cpuSeconds: watchdog.cpuSeconds,
  };
}

/** Counts the time that a thread computes or is idle, but not its waits for a core, so a busy machine is no hang. */
class Watchdog {
  cpuSeconds = 0;
  readonly #thread: Worker;
  readonly #progress: Progress;
  readonly #limits: typeof LIMITS;

  constructor(thread: Worker, progress: Progress, limits: typeof LIMITS) {
    this.#thread = thread;
    this.#progress = progress;
    this.#limits = limits;
  }

  /** Resolves when a limit is passed. */
  async bark(): Promise<Omit<Fault, "input">> {
    const { seconds, megabytes } = this.#limits;
    for (let last = { inputs: 0, spent: 0 }; ; ) {
      await setTimeout((1000 * seconds) / LOOKS_PER_LIMIT, undefined, { ref: false });
      if (this.#progress.inputs === 0) continue;
      this.cpuSeconds = secondsOf(await this.#thread.cpuUsage());
      const { external_memory: buffers } = await this.#thread.getHeapStatistics();
      if (buffers > 2 * megabytes * 2 ** 20) return { kind: "memory", detail: `buffers take ${buffers} bytes` };
      const spent = this.cpuSeconds + this.#thread.performance.eventLoopUtilization().idle / 1000;
      const { inputs } = this.#progress;
      if (inputs !== last.inputs) last = { inputs, spent };
      else if (spent - last.spent > seconds) return { kind: "hang", detail: `one input took over ${seconds} s` };
    }
  }
}

function secondsOf({ user, system }: NodeJS.CpuUsage): number {
  return (user + system) / 1e6;
}
