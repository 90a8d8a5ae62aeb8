import type { TLSSocket } from "node:tls";
import type { Client } from "../../../../engine/answer/snapshot.ts";
import type { Clock, Timer } from "../../../platform/clock.ts";
import { closeCleanly } from "../closing.ts";
import type { Seat, Seats } from "../seats.ts";

/**
 * One HTTP client's claim to its place. Only a whole request, or a reply of ours, counts as progress, so a client
 * that trickles bytes, pings or never reads is closed like a silent one.
 */
export class DohConnection {
  readonly client: Client;
  /** Tells the client that the connection is about to close. */
  sayGoodbye: (() => void) | undefined;
  readonly #socket: TLSSocket;
  readonly #clock: Clock;
  readonly #idleSeconds: number;
  readonly #seats: Seats;
  readonly #seat: Seat;
  #pending = 0;
  #lastProgress: number;
  #timer: Timer | undefined;

  constructor(socket: TLSSocket, client: Client, clock: Clock, idleSeconds: number, seats: Seats, seat: Seat) {
    this.#seats = seats;
    this.#seat = seat;
    this.client = client;
    this.#socket = socket;
    this.#clock = clock;
    this.#idleSeconds = idleSeconds;
    this.#lastProgress = clock.elapsed();
    socket.on("close", () => this.#timer?.cancel());
    this.#checkAfter(idleSeconds);
  }

  /** Requests that wait for a resolver. */
  get pending(): number {
    return this.#pending;
  }

  set pending(count: number) {
    this.#pending = count;
    this.#seats.setIdle(this.#seat, count === 0);
  }

  progress(): void {
    this.#seats.touch(this.#seat);
    this.#lastProgress = this.#clock.elapsed();
  }

  close(): void {
    this.sayGoodbye?.();
    setImmediate(() => closeCleanly(this.#socket));
  }

  #checkAfter(seconds: number): void {
    // Timers run before sockets are read. If the delay was ours, what the client did meanwhile must count first.
    this.#timer = this.#clock.after(seconds, () => setImmediate(() => this.#check()));
  }

  #check(): void {
    if (this.#socket.destroyed) return;
    const left =
      this.#pending === 0 ? this.#lastProgress + this.#idleSeconds - this.#clock.elapsed() : this.#idleSeconds;
    if (left > 0) this.#checkAfter(left);
    else this.close();
  }
}
