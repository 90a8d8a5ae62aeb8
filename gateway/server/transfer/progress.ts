import type { Clock } from "../../platform/clock.ts";

/** Each message has its own deadline. This one is for a peer that meets them all and never ends. */
const MAX_TRANSFER_HOURS = 2;

/** How far one transfer, in or out, has come. */
export class Progress {
  readonly #clock: Clock;
  readonly #began: number;
  #messages = 0;
  #bytes = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#began = clock.elapsed();
  }

  /** Returns the number of messages so far. Throws once the transfer has taken too long. */
  count(message: Uint8Array): number {
    if (this.#seconds > 3600 * MAX_TRANSFER_HOURS) throw new Error(`a transfer may take ${MAX_TRANSFER_HOURS} hours`);
    this.#bytes += message.length;
    return ++this.#messages;
  }

  toString(): string {
    const messages = this.#messages === 1 ? "1 message" : `${this.#messages} messages`;
    return `${messages}, ${this.#bytes} bytes, ${this.#seconds.toFixed(2)} s`;
  }

  get #seconds(): number {
    return this.#clock.elapsed() - this.#began;
  }
}
