/** Runs work one piece at a time, in order, for each key. A key with nothing queued takes no memory. */
export class Queue<Key = never> {
  readonly #tails = new Map<Key | undefined, Promise<void>>();

  run<Result>(work: () => Result | Promise<Result>, key?: Key): Promise<Result> {
    const result = this.settled(key).then(work);
    const leave = (): void => {
      if (this.#tails.get(key) === tail) this.#tails.delete(key);
    };
    // The queue keeps neither a failure nor a result alive.
    const tail = result.then(leave, leave);
    this.#tails.set(key, tail);
    return result;
  }

  /** Resolves when the work queued so far is done. */
  settled(key?: Key): Promise<void> {
    return this.#tails.get(key) ?? Promise.resolve();
  }
}
