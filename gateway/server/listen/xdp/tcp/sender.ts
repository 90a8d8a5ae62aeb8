import { concatBytes } from "../../../../../engine/bytes.ts";
import { distance, NO_BYTES, type Segment, TcpFlag } from "./segment.ts";

/** RFC 6928. */
const FIRST_WINDOW_SEGMENTS = 10;
/** RFC 5681 §3.2. */
const DUPLICATES_FOR_LOSS = 3;

export type Emit = (sequence: number, flags: number, data: Uint8Array) => void;

/** Our half of a connection: it keeps bytes until they are acknowledged, and sends as the windows allow. */
export class Sender {
  /** From the oldest byte that is not acknowledged. */
  bytes = NO_BYTES;
  /** A FIN follows the bytes. */
  isEnding = false;
  /** And has been acknowledged. */
  hasEnded = false;
  readonly #mss: number;
  readonly #emit: Emit;
  /** The sequence number of `bytes[0]`. */
  #oldest: number;
  /** Counted from there, a FIN as one. */
  #inFlight = 0;
  /** How much of that was in flight at the last loss. */
  #recovering = 0;
  #duplicates = 0;
  #peerWindow: number;
  #congestionWindow: number;
  #slowStartEnd = Number.POSITIVE_INFINITY;

  constructor({ acknowledgment, window }: Segment, mss: number, emit: Emit) {
    this.#oldest = acknowledgment;
    this.#peerWindow = window;
    this.#mss = mss;
    this.#congestionWindow = FIRST_WINDOW_SEGMENTS * mss;
    this.#emit = emit;
  }

  get next(): number {
    return (this.#oldest + this.#inFlight) | 0;
  }

  /** How much the peer has yet to acknowledge, sent or not. */
  get outstanding(): number {
    return this.bytes.length + (this.isEnding && !this.hasEnded ? 1 : 0);
  }

  write(parts: readonly Uint8Array[]): void {
    if (parts.length > 0 && !this.isEnding) this.bytes = concatBytes([this.bytes, ...parts]);
  }

  /** How much is newly acknowledged. Undefined for a number that the peer cannot mean (RFC 5961 §5.2). */
  acknowledge({ acknowledgment, window, data }: Segment): number | undefined {
    const count = distance(this.#oldest, acknowledgment);
    if (count > this.#inFlight || count < -0xffff) return undefined;
    if (count < 0) return 0;
    const wasShut = this.#peerWindow === 0;
    this.#peerWindow = window;
    if (count === 0) {
      if (window === 0 || this.#inFlight === 0) return 0;
      // The byte that probed a shut window was not taken.
      if (wasShut) this.#sendFrom(0, this.#inFlight);
      else if (data.length === 0 && ++this.#duplicates === DUPLICATES_FOR_LOSS) this.resend();
      return 0;
    }
    this.hasEnded = count > this.bytes.length;
    this.bytes = count < this.bytes.length ? this.bytes.subarray(count) : NO_BYTES;
    this.#oldest = acknowledgment;
    this.#inFlight -= count;
    this.#duplicates = 0;
    this.#recovering = Math.max(this.#recovering - count, 0);
    // RFC 6582 §3.2: an acknowledgment that stops short after a loss shows the next one.
    if (this.#recovering > 0) this.#sendFrom(0, this.#inFlight);
    // RFC 5681 §3.1
    const share = this.#congestionWindow < this.#slowStartEnd ? 1 : this.#mss / this.#congestionWindow;
    this.#congestionWindow += Math.ceil(Math.min(count, this.#mss) * share);
    return count;
  }

  /** Sends what is new. */
  transmit(): void {
    const room = Math.min(this.#peerWindow, Math.floor(this.#congestionWindow / this.#mss) * this.#mss);
    const limit = Math.min(this.outstanding, room);
    while (this.#inFlight < limit) this.#inFlight += this.#sendFrom(this.#inFlight, limit);
  }

  /** Sends the oldest segment again, or probes a shut window with one byte (RFC 9293 §3.8.6.1). */
  resend(): void {
    if (this.outstanding === 0) return;
    if (this.#recovering === 0) this.#slowStartEnd = Math.max(this.#inFlight >> 1, 4 * this.#mss);
    this.#congestionWindow = this.#slowStartEnd;
    this.#recovering = this.#inFlight ||= 1;
    this.#sendFrom(0, this.#inFlight);
  }

  /** Sends one segment, and returns how many sequence numbers it takes. */
  #sendFrom(start: number, limit: number): number {
    const data = this.bytes.subarray(start, Math.min(limit, start + this.#mss));
    const isLast = start + data.length === this.bytes.length;
    const hasFin = isLast && limit > this.bytes.length;
    this.#emit((this.#oldest + start) | 0, (isLast ? TcpFlag.PSH : 0) | (hasFin ? TcpFlag.FIN : 0), data);
    return data.length + (hasFin ? 1 : 0);
  }
}
