import type { Clock } from "../../../platform/clock.ts";

/** For how long the keys have been served in the given phases. */
export interface Progress {
  readonly phases: string;
  readonly seconds: number;
}

/**
 * Measures the waits of a rollover. It counts only time that passes while the zone is served on port 53 and at the edge, and by
 * the clock that never jumps, so that neither an outage nor a wrong date can cut a wait short.
 */
export class ServedTime {
  readonly #clock: Clock;
  #earlier: Progress | undefined;
  #since: number | undefined;
  #isAtEdge: (() => boolean) | undefined;

  constructor(clock: Clock, saved: Progress | undefined) {
    this.#clock = clock;
    this.#earlier = saved;
  }

  get progress(): Progress | undefined {
    if (!this.#earlier || this.#since === undefined) return this.#earlier;
    return { ...this.#earlier, seconds: this.#earlier.seconds + this.#clock.elapsed() - this.#since };
  }

  /** A version with these phases is being served. `isAtEdge` tells when the edge has it too. */
  serving(phases: string, isAtEdge: () => boolean): void {
    if (phases !== this.#earlier?.phases) {
      this.reset();
      this.#earlier = { phases, seconds: 0 };
    }
    this.#isAtEdge ??= isAtEdge;
    this.secondsIn(phases);
  }

  /** Undefined while the keys are not being served in these phases. */
  secondsIn(phases: string): number | undefined {
    if (phases !== this.#earlier?.phases) return undefined;
    if (this.#since === undefined && this.#isAtEdge?.()) this.#since = this.#clock.elapsed();
    return this.#since === undefined ? undefined : this.progress?.seconds;
  }

  pause(): void {
    this.#earlier = this.progress;
    this.#since = undefined;
    this.#isAtEdge = undefined;
  }

  reset(): void {
    this.pause();
    this.#earlier = undefined;
  }
}
