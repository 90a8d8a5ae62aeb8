import { setImmediate } from "node:timers/promises";

/** It must not reject. */
type Job = () => Promise<void>;

/** Runs a bounded number of jobs at once. A job that is added while it waits still runs once. */
export class JobQueue {
  readonly #limit: () => number;
  readonly #urgent = new Set<Job>();
  readonly #ordinary = new Set<Job>();
  #running = 0;

  constructor(limit: () => number) {
    this.#limit = limit;
  }

  add(job: Job, urgent = false): void {
    if (urgent) this.#ordinary.delete(job);
    (urgent || this.#urgent.has(job) ? this.#urgent : this.#ordinary).add(job);
    if (this.#running < this.#limit()) void this.#work();
  }

  async #work(): Promise<void> {
    this.#running++;
    // A job never starts inside the call that added it, which may be in the middle of a commit.
    await setImmediate();
    for (let job = this.#take(); job !== undefined; job = this.#take()) await job();
    this.#running--;
  }

  #take(): Job | undefined {
    if (this.#running > this.#limit()) return undefined;
    const jobs = this.#urgent.size > 0 ? this.#urgent : this.#ordinary;
    const [job] = jobs;
    jobs.delete(job);
    return job;
  }
}
