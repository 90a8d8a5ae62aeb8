import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { type JobResult, unwrap } from "./job-result.ts";
import type { JobRequest } from "./job-thread.ts";
import { moduleUrl } from "./module-url.ts";

/** The steps of a commit follow each other closely, and a thread takes longer than this to start. */
const NEXT_JOB_WAIT_MS = 50;
const ANNOUNCED_JOB_WAIT_MS = 2000;

interface QueuedJob extends JobRequest {
  readonly settle: (result: JobResult) => void;
}

/**
 * Runs long computations off the event loop. A thread lives only while there is work for it, so that the memory
 * it took goes back to the system.
 */
export class Background {
  readonly #limit: number;
  readonly #queue: QueuedJob[] = [];
  readonly #threads = new Set<Worker>();
  /** Wakes each thread that waits for a job. */
  readonly #idle = new Set<() => void>();
  /** A thread is getting ready for an announced job, and has not been promised one yet. */
  #isPreparing = false;

  constructor(threads: number) {
    this.#limit = threads;
  }

  get load(): { running: number; pending: number } {
    return { running: this.#threads.size - this.#idle.size, pending: this.#queue.length };
  }

  /** Calls the function `job` that `module` exports. Arguments and result are cloned; a zone goes as `zone.share()`. */
  async run<Job extends (...args: never[]) => unknown>(
    module: URL,
    ...args: Parameters<Job>
  ): Promise<Awaited<ReturnType<Job>>> {
    const { promise, resolve } = Promise.withResolvers<JobResult>();
    this.#queue.push({ module: module.href, args, settle: resolve });
    const [wake] = this.#idle;
    if (wake) wake();
    else if (this.#isPreparing) this.#isPreparing = false;
    else if (this.#threads.size < this.#limit) void this.#work();
    return unwrap<Awaited<ReturnType<Job>>>(await promise);
  }

  /** Says that a job of `module` is coming, so that a thread can start and load it meanwhile. */
  announce(module: URL): void {
    if (this.#threads.size > 0) return;
    this.#isPreparing = true;
    const settle = (): void => {
      this.#isPreparing = false;
    };
    this.#queue.push({ module: module.href, settle });
    void this.#work();
  }

  /** Fails the jobs that are under way or waiting. */
  async stop(): Promise<void> {
    for (const job of this.#queue.splice(0)) job.settle({ kind: "failed", error: new Error("the server is stopping") });
    await Promise.all([...this.#threads].map((thread) => thread.terminate()));
  }

  async #work(): Promise<void> {
    const thread = new Worker(moduleUrl("./job-thread", import.meta.url));
    const ended = new AbortController();
    thread.on("error", (error) => ended.abort(error)).on("exit", () => ended.abort());
    this.#threads.add(thread);
    while (this.#queue.length > 0 && !ended.signal.aborted) {
      const [{ module, args, settle }] = this.#queue.splice(0, 1);
      try {
        thread.postMessage({ module, args } satisfies JobRequest);
        const [result] = await once(thread, "message", { signal: ended.signal });
        settle(result);
      } catch (error) {
        settle({ kind: "failed", error });
      }
      await this.#awaitJob(args ? NEXT_JOB_WAIT_MS : ANNOUNCED_JOB_WAIT_MS, ended.signal);
    }
    this.#threads.delete(thread);
    if (this.#queue.length > 0) void this.#work();
    await thread.terminate();
  }

  /** Resolves when there is a job, the time is up or the thread has ended. */
  async #awaitJob(milliseconds: number, ended: AbortSignal): Promise<void> {
    if (this.#queue.length > 0 || ended.aborted) return;
    const { promise, resolve } = Promise.withResolvers<void>();
    const wake = (): void => {
      this.#idle.delete(wake);
      clearTimeout(timer);
      ended.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, milliseconds);
    ended.addEventListener("abort", wake);
    this.#idle.add(wake);
    await promise;
  }
}
