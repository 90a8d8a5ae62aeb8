import { setImmediate } from "node:timers/promises";

/** It must not reject. */
type Job = () => Promise<void>;

/** Runs a bounded number of jobs at once. A job that is added while it waits still runs once. */
export class JobQueue {
  readonly #limit: () => number;
  readonly #urgent = new Set<Job>();
  readonly #ordinary = new Set<Job>();
  #running = 0;
  #idle: PromiseWithResolvers<void> | undefined;

  constructor(limit: () => number) {
    this.#limit = limit;
  }

  add(job: Job, urgent = false): void {
    if (urgent) this.#ordinary.delete(job);
    (urgent || this.#urgent.has(job) ? this.#urgent : this.#ordinary).add(job);
    if (this.#running < this.#limit()) void this.#work();
  }

  run(work: () => Promise<void>): Promise<void> {
    return new Promise((resolve, reject) => this.add(() => work().then(resolve, reject)));
  }

  /** Rejects with the first failure, once every item has had its turn. */
  async each<Item>(items: Iterable<Item>, work: (item: Item) => Promise<void>): Promise<void> {
    const outcomes = await Promise.allSettled(Array.from(items, (item) => this.run(() => work(item))));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }

  async idle(): Promise<void> {
    if (this.#running > 0) this.#idle ??= Promise.withResolvers();
    await this.#idle?.promise;
  }

  async #work(): Promise<void> {
    this.#running++;
    // A job never starts inside the call that added it, which may be in the middle of a commit.
    await setImmediate();
    for (let job = this.#take(); job !== undefined; job = this.#take()) await job();
    if (--this.#running > 0) return;
    this.#idle?.resolve();
    this.#idle = undefined;
  }

  #take(): Job | undefined {
    if (this.#running > this.#limit()) return undefined;
    const jobs = this.#urgent.size > 0 ? this.#urgent : this.#ordinary;
    const [job] = jobs;
    jobs.delete(job);
    return job;
  }
}
