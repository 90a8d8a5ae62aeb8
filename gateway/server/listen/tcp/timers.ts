import { type Clock, SharedTime, systemClock, type Timer } from "../../../platform/clock.ts";
import { LinkedList } from "../linked-list.ts";

/** A timer rings up to this late. */
export const TICK_SECONDS = 0.05;

class Waiting implements Timer {
  readonly due: number;
  readonly ring: () => void;
  /** Undefined once it has rung or been cancelled. */
  list: LinkedList<Waiting> | undefined;
  earlier: Waiting | undefined;
  later: Waiting | undefined;

  constructor(due: number, ring: () => void, list: LinkedList<Waiting>) {
    this.due = due;
    this.ring = ring;
    this.list = list;
    list.append(this);
  }

  cancel(): void {
    this.list?.remove(this);
    this.list = undefined;
  }
}

/** The clock of a thread that keeps away from Node's event loop. Its timers ring when the thread calls `ringDue`. */
export class ThreadTimers implements Clock {
  readonly now: () => number;
  readonly elapsed: () => number;
  /** By the tick in which they are due, so that setting and cancelling cost the same however many there are. */
  readonly #ticks = new Map<number, LinkedList<Waiting>>();
  /** No timer is in an earlier one. */
  #firstTick: number;

  /** `shared` is that of the main thread's clock. */
  constructor(shared: Clock["shared"]) {
    this.now = shared ? () => shared[SharedTime.NOW] : systemClock.now;
    this.elapsed = shared ? () => shared[SharedTime.ELAPSED] : systemClock.elapsed;
    this.#firstTick = tickOf(this.elapsed());
  }

  at(time: number, ring: () => void): Timer {
    return this.after(time - this.now(), ring);
  }

  after(seconds: number, ring: () => void): Timer {
    const due = this.elapsed() + Math.max(seconds, 0);
    const tick = tickOf(due);
    let peers = this.#ticks.get(tick);
    if (peers === undefined) {
      peers = new LinkedList();
      this.#ticks.set(tick, peers);
    }
    return new Waiting(due, ring, peers);
  }

  /** Whether time has moved into another tick since `ringDue`. */
  get hasTicked(): boolean {
    return tickOf(this.elapsed()) > this.#firstTick;
  }

  /** Whether any rang. */
  ringDue(): boolean {
    const now = this.elapsed();
    const [first, last] = [this.#firstTick, tickOf(now)];
    const isLongGap = last - first > this.#ticks.size;
    const passed = isLongGap ? [...this.#ticks.keys()] : Array.from({ length: last - first + 1 }, (_, i) => first + i);
    let hasRung = false;
    this.#firstTick = last;
    for (const tick of passed) {
      const peers = tick <= last ? this.#ticks.get(tick) : undefined;
      for (const timer of peers?.toArray() ?? []) {
        if (timer.due > now || timer.list === undefined) continue;
        timer.cancel();
        hasRung = true;
        timer.ring();
      }
      if (peers && !peers.first) this.#ticks.delete(tick);
    }
    return hasRung;
  }
}

function tickOf(time: number): number {
  return Math.floor(time / TICK_SECONDS);
}
