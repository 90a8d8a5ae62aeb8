/** The time of day for a thread that must not allocate: `Date.now` makes garbage, so it is asked once a second. */
export class ThreadClock {
  #seconds = Date.now() / 1000;
  #askedAt = Number.NEGATIVE_INFINITY;
  #offset = 0;

  /** As of the last `tick`. */
  readonly now = (): number => this.#seconds;

  tick(): void {
    const elapsed = performance.now();
    if (elapsed - this.#askedAt >= 1000) {
      this.#askedAt = elapsed;
      this.#offset = Date.now() - elapsed;
    }
    this.#seconds = (this.#offset + elapsed) / 1000;
  }
}
