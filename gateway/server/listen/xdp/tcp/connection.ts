import type { Client } from "../../../../../engine/answer/snapshot.ts";
import { concatBytes, readU16 } from "../../../../../engine/bytes.ts";
import { frame } from "../../../../../engine/wire/stream.ts";
import type { Dispatcher } from "../../../serve/dispatcher.ts";
import { ClientGone } from "../../../serve/request.ts";
import type { FrameWriter } from "../frame-writer.ts";
import type { Packet } from "../read-frame.ts";
import { addressesOf, copyOfRoute, type Route } from "../route.ts";
import { distance, MAX_WINDOW, NO_BYTES, type Segment, sendSegment, TcpFlag } from "./segment.ts";
import { Sender } from "./sender.ts";

/** Past either, no more requests are read, and the client's window shuts. */
const MAX_PENDING = 64;
const MAX_OUTPUT_BYTES = 64 * 1024;
/** More than the longest message with its length. */
const MAX_INPUT_BYTES = 2 * MAX_WINDOW;

export interface ConnectionOwner {
  readonly writer: FrameWriter;
  readonly dispatcher: Pick<Dispatcher, "dispatch">;
  /** Set when a promise has been resolved, for a thread that must then let it settle. */
  hasWoken: boolean;
  /** In seconds. */
  now(): number;
  /** Its buffers may have changed, or it has closed. */
  review(connection: TcpConnection): void;
}

/** One client's stream of DNS messages (RFC 7766), from the end of its handshake. */
export class TcpConnection {
  readonly key: string;
  /** The client's first sequence number, and the one that is expected next. */
  readonly first: number;
  expected: number;
  /** When a message last came whole, a reply was made, or some of ours was acknowledged. */
  progressAt: number;
  isClosed = false;
  /** What the owner has counted of its buffers. */
  readonly counted = { input: 0, output: 0 };
  readonly #owner: ConnectionOwner;
  readonly #route: Route;
  readonly #client: Client;
  readonly #sender: Sender;
  /** Received in order, and not yet answered. What comes out of order is left for the client to send again. */
  #input = NO_BYTES;
  #inputHasEnded = false;
  #owesAcknowledgment = false;
  /** Since when the oldest byte has waited for its acknowledgment. */
  #waitingSince = 0;
  #pending = 0;
  #drained: PromiseWithResolvers<void> | undefined;
  #closing: AbortController | undefined;

  constructor(owner: ConnectionOwner, key: string, packet: Packet, opening: Segment, mss: number) {
    const { port, localPort } = packet;
    this.key = key;
    this.first = this.expected = opening.sequence;
    this.progressAt = owner.now();
    this.#owner = owner;
    this.#route = copyOfRoute(packet.route);
    this.#client = { transport: "tcp", ...addressesOf(this.#route, packet.address.length), port, localPort, xdp: true };
    this.#sender = new Sender(opening, mss, (sequence, flags, data) => this.#emit(sequence, flags, data));
  }

  get inputBytes(): number {
    return this.isClosed ? 0 : this.#input.length;
  }

  get outputBytes(): number {
    return this.isClosed ? 0 : this.#sender.bytes.buffer.byteLength;
  }

  /** RFC 9293 §3.10.7.4. */
  take(segment: Segment): void {
    const { flags, sequence } = segment;
    const seen = distance(sequence, this.expected);
    // RFC 5961 §3.2, §4.2: a reset must be exact. For a near one or a SYN, the client is told where we are.
    if (flags & TcpFlag.RST && seen === 0) return this.#close();
    if (flags & TcpFlag.RST && (seen > 0 || seen < -MAX_WINDOW)) return;
    if (flags & (TcpFlag.RST | TcpFlag.SYN) || Math.abs(seen) > MAX_WINDOW) return this.#emit(this.#sender.next, 0);
    if ((flags & TcpFlag.ACK) === 0) return;
    const acknowledged = this.#sender.acknowledge(segment);
    if (acknowledged === undefined) return this.#emit(this.#sender.next, 0);
    if (acknowledged > 0) this.progressAt = this.#waitingSince = this.#owner.now();
    this.#receive(segment, seen);
    this.#advance();
  }

  /** Acts on whichever time has run out. */
  checkTimes(resendSeconds: number, closeSeconds: number, resetSeconds: number): void {
    const now = this.#owner.now();
    const sender = this.#sender;
    if (now - this.progressAt >= resetSeconds) return this.reset();
    if (sender.outstanding > 0 && now - this.#waitingSince >= resendSeconds) {
      this.#waitingSince = now;
      sender.resend();
    }
    if (now - this.progressAt < closeSeconds || sender.outstanding > 0 || this.#pending > 0 || sender.isEnding) return;
    this.#waitingSince = now;
    sender.isEnding = true;
    sender.transmit();
  }

  reset(): void {
    this.#emit(this.#sender.next, TcpFlag.RST);
    this.#close();
  }

  /** The first `seen` bytes came before. */
  #receive({ data, flags }: Segment, seen: number): void {
    const hasFin = (flags & TcpFlag.FIN) !== 0;
    // Also for a probe of our window, which lies one before it.
    this.#owesAcknowledgment = data.length > 0 || hasFin || seen > 0;
    if (seen < 0 || seen > data.length || this.#inputHasEnded) return;
    const fresh = data.subarray(seen, seen + this.#window);
    // A client that asks again has missed our reply, which carried the acknowledgment.
    if (data.length > 0 && seen === data.length && !hasFin) this.#sender.resend();
    if (fresh.length > 0 && !this.#sender.isEnding) this.#input = concatBytes([this.#input, fresh]);
    this.#inputHasEnded = hasFin && seen + fresh.length === data.length;
    this.expected = (this.expected + fresh.length + (this.#inputHasEnded ? 1 : 0)) | 0;
  }

  get #window(): number {
    return Math.min(MAX_INPUT_BYTES - this.#input.length, MAX_WINDOW);
  }

  /** Answers what can be answered, sends what can be sent, and closes when both sides are done. */
  #advance(late?: Uint8Array): void {
    if (this.isClosed) return;
    const sender = this.#sender;
    if (sender.outstanding === 0) this.#waitingSince = this.#owner.now();
    if (late !== undefined) sender.write([frame(late)]);
    sender.write(this.#answer());
    if (this.#inputHasEnded && this.#pending === 0 && this.#nextMessageEnd(0) === undefined) sender.isEnding = true;
    sender.transmit();
    if (this.#owesAcknowledgment) this.#emit(sender.next, 0);
    if (sender.hasEnded && this.#inputHasEnded) return this.#close();
    if (sender.bytes.length < MAX_OUTPUT_BYTES) this.#wakeSenders();
    this.#owner.review(this);
  }

  #answer(): Uint8Array[] {
    const replies: Uint8Array[] = [];
    let [at, outputBytes] = [0, this.#sender.bytes.length];
    while (outputBytes < MAX_OUTPUT_BYTES && this.#pending < MAX_PENDING) {
      const end = this.#nextMessageEnd(at);
      if (end === undefined) break;
      const message = this.#input.subarray(at + 2, end);
      const reply = this.#owner.dispatcher.dispatch(message, this.#client, this.#send, this.#signalOf);
      at = end;
      if (reply instanceof Uint8Array) {
        replies.push(frame(reply));
        outputBytes += 2 + reply.length;
      } else if (reply !== undefined) {
        this.#pending++;
        void reply.then(() => this.#requestDone());
      }
    }
    if (at === 0) return replies;
    this.#input = at < this.#input.length ? this.#input.slice(at) : NO_BYTES;
    this.progressAt = this.#owner.now();
    return replies;
  }

  #nextMessageEnd(at: number): number | undefined {
    const end = at + 2 + readU16(this.#input, at);
    return end <= this.#input.length ? end : undefined;
  }

  #requestDone(): void {
    this.#pending--;
    this.#advance();
  }

  readonly #send = async (reply: Uint8Array): Promise<void> => {
    if (this.#drained === undefined) this.progressAt = this.#owner.now();
    this.#advance(reply);
    if (!this.isClosed && this.#sender.bytes.length >= MAX_OUTPUT_BYTES) {
      this.#drained ??= Promise.withResolvers();
      await this.#drained.promise;
    }
    if (this.isClosed) throw new ClientGone();
  };

  readonly #signalOf = (): AbortSignal => {
    this.#closing ??= new AbortController();
    return this.#closing.signal;
  };

  #emit(sequence: number, flags: number, data = NO_BYTES): void {
    this.#owesAcknowledgment = false;
    const segment = { sequence, acknowledgment: this.expected, flags: flags | TcpFlag.ACK, window: this.#window, data };
    sendSegment(this.#owner.writer, this.#route, segment);
  }

  #wakeSenders(): void {
    if (this.#drained === undefined) return;
    this.#owner.hasWoken = true;
    this.#drained.resolve();
    this.#drained = undefined;
  }

  #close(): void {
    this.isClosed = true;
    this.#wakeSenders();
    this.#closing?.abort(new ClientGone());
    this.#owner.review(this);
  }
}
