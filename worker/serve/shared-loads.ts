import type { Background } from "../env.ts";
import { settlesWithin } from "../storage/deadline.ts";

/** Longer than a load that tries every store. */
const PATIENCE_MS = 5000;

/**
 * Lets the requests of one isolate wait for one load. I/O belongs to the request that began it, and if that ends, its
 * promise may stay pending for ever. So the load runs under `waitUntil`, and each waiter has a deadline.
 */
export class SharedLoads<Result> {
  readonly #underWay = new Map<string, Promise<Result>>();

  run(key: string, background: Background, load: () => Promise<Result>): Promise<Result> {
    const theirs = this.#underWay.get(key);
    if (theirs) return this.#join(key, theirs, () => this.run(key, background, load));
    const ours = load().finally(() => this.#forget(key, ours));
    this.#underWay.set(key, ours);
    background.waitUntil(ours.catch(() => undefined));
    return ours;
  }

  async #join(key: string, theirs: Promise<Result>, again: () => Promise<Result>): Promise<Result> {
    if (await settlesWithin(theirs, PATIENCE_MS)) return theirs;
    this.#forget(key, theirs);
    return again();
  }

  #forget(key: string, load: Promise<Result>): void {
    if (this.#underWay.get(key) === load) this.#underWay.delete(key);
  }
}
