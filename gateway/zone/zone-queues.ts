/**
 * One queue for each zone name. It outlives the zone, so that a zone that is removed and added again starts from
 * what the last commit of the old one has stored.
 */
export class ZoneQueues {
  /** The end of each queue that has work in it. */
  readonly #tails = new Map<string, Promise<void>>();

  run<Result>(name: string, work: () => Promise<Result>): Promise<Result> {
    const result = this.settled(name).then(work);
    const leave = (): void => {
      if (this.#tails.get(name) === tail) this.#tails.delete(name);
    };
    // The queue keeps neither a failure nor a version alive.
    const tail = result.then(leave, leave);
    this.#tails.set(name, tail);
    return result;
  }

  /** Resolves when the work queued so far is done. */
  settled(name: string): Promise<void> {
    return this.#tails.get(name) ?? Promise.resolve();
  }
}
