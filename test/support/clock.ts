import { setImmediate } from "node:timers/promises";

/** A Clock that moves only when told to. */
export class FakeClock {
  /** The time of day and the time elapsed, for the threads that answer TCP. */
  shared = new Float64Array(new SharedArrayBuffer(16));
  #elapsed = 0;
  #offset;
  #timers = new Set<{ due: () => number; ring: () => void; span?: number }>();
  #nextTimer = Promise.withResolvers<void>();

  constructor(start = Math.floor(Date.now() / 1000)) {
    this.#offset = start;
    this.#moveTo(0);
  }

  now = () => this.#offset + this.#elapsed;
  elapsed = () => this.#elapsed;
  at = (time, ring) => this.#set(() => time - this.#offset, ring);
  after = (seconds, ring) => {
    const due = this.#elapsed + seconds;
    return this.#set(() => due, ring, seconds);
  };

  /** Lets time pass, ringing each timer at its moment. */
  async advance(seconds) {
    const end = this.#elapsed + seconds;
    for (let next = this.#next(end); next; next = this.#next(end)) {
      this.#moveTo(next.due());
      this.#timers.delete(next);
      next.ring();
      await setImmediate();
    }
    this.#moveTo(end);
  }

  /** Sets the time of day forward or back, as an operator or NTP might. */
  async jump(seconds) {
    this.#offset += seconds;
    await this.advance(0);
  }

  /** Whether a timer is set to ring just so many seconds from now. */
  hasTimerIn(seconds) {
    return [...this.#timers].some(({ due }) => due() === this.#elapsed + seconds);
  }

  /** The timers that were set to wait one of these `spans`, in seconds, and still do. */
  waiting(...spans) {
    return [...this.#timers].filter(({ span }) => spans.includes(span));
  }

  /** Resolves once `count` timers wait one of these `spans`. */
  async untilWaiting(count, ...spans) {
    while (this.waiting(...spans).length < count) await this.#nextTimer.promise;
  }

  /** Has work that pauses for one of these `spans` run now, with no time passing. Resolves once it pauses again. */
  async skipPause(...spans) {
    await this.untilWaiting(1, ...spans);
    const timers = this.waiting(...spans);
    for (const timer of timers) if (this.#timers.delete(timer)) timer.ring();
    await this.untilWaiting(timers.length, ...spans);
  }

  #moveTo(elapsed) {
    this.#elapsed = Math.max(this.#elapsed, elapsed);
    this.shared.set([this.now(), this.#elapsed]);
  }

  #next(end) {
    return [...this.#timers].filter(({ due }) => due() <= end).sort((a, b) => a.due() - b.due())[0];
  }

  #set(due, ring, span = undefined) {
    const timer = { due, ring, span };
    this.#timers.add(timer);
    this.#nextTimer.resolve();
    this.#nextTimer = Promise.withResolvers();
    // As on a real clock, a timer that is already due rings by itself.
    if (due() <= this.#elapsed) setImmediate().then(() => this.#timers.delete(timer) && ring());
    return { cancel: () => void this.#timers.delete(timer) };
  }
}
