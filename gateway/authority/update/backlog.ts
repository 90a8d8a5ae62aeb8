import type { Clock, Timer } from "../../platform/clock.ts";
import type { AuthorizedRequest } from "../../server/access/authorized-request.ts";

/** Nothing shows that a UDP client has gone, but none waits this long. */
const UDP_PATIENCE_SECONDS = 30;

/** A zone's updates that have no answer yet, and what they take from the listeners. */
export class Backlog {
  bytes = 0;
  count = 0;
  readonly datagrams = new Map<AuthorizedRequest, Timer>();
  /** By the signal that the requests of one connection share. */
  readonly connections = new Map<AbortSignal, Set<AuthorizedRequest>>();
  readonly #clock: Clock;
  readonly #onGone: (request: AuthorizedRequest) => void;

  /** `onGone` hears of each update whose client no longer waits, perhaps more than once. */
  constructor(clock: Clock, onGone: (request: AuthorizedRequest) => void) {
    this.#clock = clock;
    this.#onGone = onGone;
  }

  add(request: AuthorizedRequest): void {
    const { wire, client, signal } = request;
    this.count++;
    this.bytes += wire.length;
    if (client.transport === "udp") return this.#watchDatagram(request);
    this.connections.set(signal, (this.connections.get(signal) ?? new Set()).add(request));
    signal.addEventListener("abort", this.#hungUp);
  }

  delete(request: AuthorizedRequest): void {
    const { wire, signal } = request;
    this.count--;
    this.bytes -= wire.length;
    this.datagrams.get(request)?.cancel();
    this.datagrams.delete(request);
    const requests = this.connections.get(signal);
    if (!requests?.delete(request) || requests.size > 0) return;
    this.connections.delete(signal);
    signal.removeEventListener("abort", this.#hungUp);
  }

  #watchDatagram(request: AuthorizedRequest): void {
    const timer = this.#clock.after(UDP_PATIENCE_SECONDS, () => {
      this.#watchDatagram(request);
      this.#onGone(request);
    });
    this.datagrams.set(request, timer);
  }

  readonly #hungUp = ({ target }: Event): void => {
    for (const request of this.connections.get(target as AbortSignal) ?? []) this.#onGone(request);
  };
}
