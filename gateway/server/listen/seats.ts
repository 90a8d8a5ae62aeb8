// `tcp-max-clients`, kept by all the threads that have connections. Each lists its idle ones, and tells the others
// since when its first has been silent. No thread closes another's connection: it wakes the one whose turn it is.

import { LinkedList } from "./linked-list.ts";
import type { StreamContext } from "./listener.ts";

const Total = { OPEN: 0, REJECTED: 1 } as const;
/** A thread's cells, which it alone writes. They fill a cache line. */
const Cell = { OPEN: 0, IDLE: 1, SILENT_SINCE: 2 } as const;
const CELLS = 8;

export interface SharedSeats {
  readonly totals: BigInt64Array;
  readonly cells: Float64Array;
}

export function sharedSeats(threads: number): SharedSeats {
  return {
    totals: new BigInt64Array(new SharedArrayBuffer(8 * Object.keys(Total).length)),
    cells: new Float64Array(new SharedArrayBuffer(8 * CELLS * threads)),
  };
}

/** Frees the seats of a thread that has ended. */
export function vacate({ totals, cells }: SharedSeats, thread: number): void {
  Atomics.sub(totals, Total.OPEN, BigInt(cells[thread * CELLS + Cell.OPEN]));
  cells.fill(0, thread * CELLS, (thread + 1) * CELLS);
}

/** One connection's claim. It starts as an idle one. */
export class Seat {
  /** Who is closed when the seat is needed for another. */
  holder: { close(): void } | undefined;
  state: "idle" | "busy" | "left" = "busy";
  silentSince = 0;
  earlier: Seat | undefined;
  later: Seat | undefined;
}

/** One thread's part of the seats. */
export class Seats {
  /** Asks another thread to call `trim`. */
  wake: (thread: number) => void = () => {};
  readonly #context: StreamContext;
  readonly #shared: SharedSeats;
  readonly #thread: number;
  readonly #own: Float64Array;
  /** The one that has been silent longest comes first. */
  readonly #idle = new LinkedList<Seat>();
  readonly #busy = new LinkedList<Seat>();

  constructor(context: StreamContext, shared: SharedSeats, thread: number) {
    this.#context = context;
    this.#shared = shared;
    this.#thread = thread;
    this.#own = shared.cells.subarray(thread * CELLS, (thread + 1) * CELLS);
  }

  /** In all threads. */
  get open(): number {
    return Number(Atomics.load(this.#shared.totals, Total.OPEN));
  }

  get openHere(): number {
    return this.#own[Cell.OPEN];
  }

  /** Connections that were closed or turned away because of the limit. */
  get rejected(): number {
    return Number(Atomics.load(this.#shared.totals, Total.REJECTED));
  }

  /** Undefined when every seat is held by a client that is owed something. */
  take(): Seat | undefined {
    const { totals } = this.#shared;
    const limit = this.#context.config.server["tcp-max-clients"];
    const excess = Number(Atomics.add(totals, Total.OPEN, 1n)) + 1 - limit;
    if (excess > 0) {
      Atomics.add(totals, Total.REJECTED, 1n);
      this.#context.log.throttled("notice", {}, `tcp-max-clients (${limit}) is reached, so a connection is closed`);
      if (this.#idleCount() < excess) return void Atomics.sub(totals, Total.OPEN, 1n);
      this.trim();
    }
    const seat = new Seat();
    this.#busy.append(seat);
    this.#own[Cell.OPEN]++;
    this.setIdle(seat, true);
    return seat;
  }

  leave(seat: Seat): void {
    if (seat.state === "left") return;
    // First, or the thread that is next in turn would close one too.
    Atomics.sub(this.#shared.totals, Total.OPEN, 1n);
    this.#own[Cell.OPEN]--;
    this.setIdle(seat, false);
    this.#busy.remove(seat);
    seat.state = "left";
  }

  closeAll(): void {
    for (const { holder } of [...this.#idle.toArray(), ...this.#busy.toArray()]) holder?.close();
  }

  /** The client has been heard from, so it is the last to lose its seat. */
  touch(seat: Seat): void {
    if (seat.state !== "idle") return;
    this.#idle.remove(seat);
    this.#listAsIdle(seat);
    this.#publishFirst();
  }

  setIdle(seat: Seat, isIdle: boolean): void {
    if (seat.state !== (isIdle ? "busy" : "idle")) return;
    seat.state = isIdle ? "idle" : "busy";
    (isIdle ? this.#busy : this.#idle).remove(seat);
    if (isIdle) this.#listAsIdle(seat);
    else this.#busy.append(seat);
    this.#publishFirst();
    this.#own[Cell.IDLE] += isIdle ? 1 : -1;
  }

  /** RFC 7766 §6.2.3: closing an idle connection keeps idle clients from locking the others out. */
  trim(): void {
    while (this.open > this.#context.config.server["tcp-max-clients"]) {
      const thread = this.#threadInTurn();
      if (thread !== undefined && thread !== this.#thread) return this.wake(thread);
      const seat = this.#idle.first;
      if (seat === undefined) return;
      this.leave(seat);
      seat.holder?.close();
    }
  }

  #idleCount(): number {
    const { cells } = this.#shared;
    let count = 0;
    for (let at = 0; at < cells.length; at += CELLS) count += cells[at + Cell.IDLE];
    return count;
  }

  #threadInTurn(): number | undefined {
    const { cells } = this.#shared;
    let [thread, since]: [number | undefined, number] = [undefined, Number.POSITIVE_INFINITY];
    for (let at = 0; at < cells.length; at += CELLS) {
      if (cells[at + Cell.IDLE] > 0 && cells[at + Cell.SILENT_SINCE] < since)
        [thread, since] = [at / CELLS, cells[at + Cell.SILENT_SINCE]];
    }
    return thread;
  }

  #listAsIdle(seat: Seat): void {
    // It is the same in every thread. It orders connections, and times nothing.
    seat.silentSince = process.uptime();
    this.#idle.append(seat);
  }

  #publishFirst(): void {
    this.#own[Cell.SILENT_SINCE] = this.#idle.first?.silentSince ?? Number.POSITIVE_INFINITY;
  }
}
