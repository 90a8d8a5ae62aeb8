import type { Worker } from "node:worker_threads";
import { CalledThread } from "./calls.ts";
import { moduleUrl } from "./module-url.ts";

/** The steps of a commit follow each other closely, and a thread takes longer than this to start. */
const NEXT_JOB_WAIT_MS = 50;

interface QueuedJob extends Pick<PromiseWithResolvers<unknown>, "resolve" | "reject"> {
  readonly module: URL;
  readonly args: unknown[];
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
    const { promise, resolve, reject } = Promise.withResolvers<unknown>();
    this.#queue.push({ module, args, resolve, reject });
    const [wake] = this.#idle;
    if (wake) wake();
    else if (this.#threads.size < this.#limit) void this.#work();
    return (await promise) as Awaited<ReturnType<Job>>;
  }

  /** Fails the jobs that are under way or waiting. */
  async stop(): Promise<void> {
    for (const job of this.#queue.splice(0)) job.reject(new Error("the server is stopping"));
    await Promise.all([...this.#threads].map((thread) => thread.terminate()));
  }

  async #work(): Promise<void> {
    const thread = new CalledThread(moduleUrl("./job-thread", import.meta.url), "the thread has ended");
    this.#threads.add(thread);
    while (this.#queue.length > 0 && !thread.hasEnded) {
      const [{ module, args, resolve, reject }] = this.#queue.splice(0, 1);
      await thread.call(module.href, args).then(resolve, reject);
      if (this.#queue.length === 0) await this.#awaitJob(thread);
    }
    this.#threads.delete(thread);
    if (this.#queue.length > 0) void this.#work();
    await thread.terminate();
  }

  /** Resolves when there is a job, the time is up or the thread has ended. */
  async #awaitJob(thread: CalledThread): Promise<void> {
    if (thread.hasEnded) return;
    const { promise, resolve } = Promise.withResolvers<void>();
    const wake = (): void => {
      this.#idle.delete(wake);
      clearTimeout(timer);
      thread.off("exit", wake);
      resolve();
    };
    const timer = setTimeout(wake, NEXT_JOB_WAIT_MS);
    thread.on("exit", wake);
    this.#idle.add(wake);
    await promise;
  }
}
