import { inAnyRange } from "../../../engine/address.ts";
import type { Client } from "../../../engine/answer/snapshot.ts";
import { concatBytes, writeU16 } from "../../../engine/bytes.ts";
import { MAX_MESSAGE_LENGTH } from "../../../engine/protocol.ts";
import { FrameReader, frame } from "../../../engine/wire/stream.ts";
import type { Clock, Timer } from "../../platform/clock.ts";
import { PrefixViews } from "../../platform/prefix-views.ts";
import type { Dispatcher } from "../serve/dispatcher.ts";
import { ClientGone } from "../serve/request.ts";
import type { Carrier, CarrierReader } from "./carrier.ts";
import type { StreamContext, StreamLimits } from "./listener.ts";
import { proxyHeaderLength, unwrapProxied } from "./proxy-header.ts";
import type { Seat, Seats } from "./seats.ts";

/** Past this many unfinished requests, a connection is not read until some are done. */
const MAX_PENDING = 64;
const BATCH_BYTES = 64 * 1024;
/** The replies to pipelined queries are gathered here and leave in one write. */
const batch = new Uint8Array(BATCH_BYTES + 2 + MAX_MESSAGE_LENGTH);
const batches = new PrefixViews(batch);

/** One client's stream of DNS messages (RFC 7766): pipelined, answered in any order, and never buffered without bound. */
export class Connection implements CarrierReader {
  readonly #carrier: Carrier;
  readonly #seats: Seats;
  readonly #seat: Seat;
  #client: Client;
  /** From a listed proxy, the first bytes, until it is known whether they are a PROXY header. */
  #opening: Uint8Array | undefined;
  readonly #dispatcher: Dispatcher;
  readonly #clock: Clock;
  readonly #limits: StreamLimits;
  readonly #frames = new FrameReader();
  #waiting: Uint8Array[] = [];
  #next = 0;
  #pending = 0;
  #writable: PromiseWithResolvers<void> | undefined;
  /** When a message last arrived whole or began to, a reply left, a request ended, or the client read on. */
  #lastProgress: number;
  #hasEnded = false;
  #isClosed = false;
  #closing: AbortController | undefined;
  #timer: Timer | undefined;
  #timerDue = Number.POSITIVE_INFINITY;

  constructor(context: StreamContext, carrier: Carrier, client: Client, seats: Seats, seat: Seat) {
    this.#carrier = carrier;
    this.#client = client;
    this.#seats = seats;
    this.#seat = seat;
    this.#dispatcher = context.dispatcher;
    this.#clock = context.clock;
    this.#limits = context.config.server;
    this.#lastProgress = this.#clock.elapsed();
    if (inAnyRange(client.address, this.#limits["proxy-allowlist"])) this.#opening = new Uint8Array();
    seat.holder = this;
    carrier.start(this);
    this.#review();
  }

  received(bytes: Uint8Array): void {
    this.#seats.touch(this.#seat);
    if (this.#opening) this.#receiveOpening(concatBytes([this.#opening, bytes]));
    else this.#receive(bytes);
  }

  ended(): void {
    this.#hasEnded = true;
    this.#answer();
  }

  drained(): void {
    this.#lastProgress = this.#clock.elapsed();
    if (!this.#carrier.isFull) {
      this.#writable?.resolve();
      this.#writable = undefined;
    }
    this.#answer();
  }

  closed(): void {
    this.#isClosed = true;
    this.#seats.leave(this.#seat);
    this.#timer?.cancel();
    this.#writable?.resolve();
    this.#closing?.abort(new ClientGone());
  }

  close(): void {
    this.#carrier.close();
  }

  /**
   * A client that has stopped sending may still read, or may have gone: TCP does not say which. It gets its replies,
   * but holds its place no better than an idle one.
   */
  get #isAwaitingReply(): boolean {
    return this.#pending > 0 && !this.#hasEnded;
  }

  get #canAnswer(): boolean {
    return this.#pending < MAX_PENDING && !this.#carrier.isFull && this.#carrier.writable;
  }

  #receiveOpening(bytes: Uint8Array): void {
    const needed = proxyHeaderLength(bytes, bytes.length);
    this.#opening = needed > bytes.length ? bytes : undefined;
    if (this.#opening) return;
    if (needed === 0) return this.#receive(bytes);
    const proxied = unwrapProxied(bytes, bytes.length, this.#client, this.#limits["proxy-allowlist"]);
    if (proxied === undefined) return this.close();
    this.#client = proxied.client;
    this.#receive(proxied.message);
  }

  #receive(chunk: Uint8Array): void {
    const wasPartial = this.#frames.partial;
    const messages = this.#frames.push(chunk);
    // More bytes of the same message are no progress, or a byte at a time would hold the connection for ever.
    if (!wasPartial || messages.length > 0) this.#lastProgress = this.#clock.elapsed();
    this.#waiting = this.#next === this.#waiting.length ? messages : this.#waiting.slice(this.#next).concat(messages);
    this.#next = 0;
    this.#answer();
    // The carrier may read into the same memory again.
    if (this.#next === this.#waiting.length) return;
    this.#waiting = this.#waiting.slice(this.#next).map((message) => message.slice());
    this.#next = 0;
  }

  #answer(): void {
    const carrier = this.#carrier;
    while (this.#next < this.#waiting.length && this.#canAnswer) {
      const length = this.#fillBatch();
      if (length > 0) carrier.write(batches.first(length));
    }
    if (this.#hasEnded && this.#pending === 0 && this.#canAnswer) carrier.end();
    else carrier.setReading(this.#canAnswer);
    this.#review();
  }

  #fillBatch(): number {
    let length = 0;
    while (this.#next < this.#waiting.length && length < BATCH_BYTES && this.#pending < MAX_PENDING) {
      const reply = this.#dispatcher.dispatch(this.#waiting[this.#next++], this.#client, this.#send, this.#signalOf);
      if (reply instanceof Uint8Array) {
        writeU16(batch, length, reply.length);
        batch.set(reply, length + 2);
        length += 2 + reply.length;
      } else if (reply !== undefined) {
        this.#pending++;
        void reply.then(this.#requestDone);
      }
    }
    return length;
  }

  readonly #requestDone = (): void => {
    this.#pending--;
    this.drained();
  };

  readonly #signalOf = (): AbortSignal => {
    this.#closing ??= new AbortController();
    if (this.#isClosed) this.#closing.abort(new ClientGone());
    return this.#closing.signal;
  };

  readonly #send = async (reply: Uint8Array): Promise<void> => {
    const carrier = this.#carrier;
    if (this.#writable === undefined) this.#lastProgress = this.#clock.elapsed();
    if (carrier.writable) carrier.write(frame(reply));
    if (carrier.writable && carrier.isFull) {
      this.#writable ??= Promise.withResolvers();
      this.#review();
      await this.#writable.promise;
    }
    if (!carrier.writable) throw new ClientGone();
  };

  get #deadline(): number {
    // The first is for one message to arrive once it has begun, or for the client to read on.
    const { "tcp-io-timeout": ioMilliseconds, "tcp-idle-timeout": idleSeconds } = this.#limits;
    const stalled = this.#carrier.isFull || (this.#frames.partial && this.#pending < MAX_PENDING);
    if (stalled) return this.#lastProgress + (ioMilliseconds / 1000 || Number.POSITIVE_INFINITY);
    return this.#isAwaitingReply ? Number.POSITIVE_INFINITY : this.#lastProgress + idleSeconds;
  }

  /** After each change of state. A deadline that has moved later costs nothing: the timer rings early, and is set again. */
  #review(): void {
    this.#seats.setIdle(this.#seat, !this.#isAwaitingReply && !this.#carrier.isFull);
    const deadline = this.#deadline;
    if (deadline >= this.#timerDue || this.#isClosed) return;
    this.#timer?.cancel();
    this.#timerDue = deadline;
    // Timers run before sockets are read. If the delay was ours, what the client did meanwhile must count first.
    this.#timer = this.#clock.after(deadline - this.#clock.elapsed(), () => setImmediate(() => this.#checkDeadline()));
  }

  #checkDeadline(): void {
    this.#timerDue = Number.POSITIVE_INFINITY;
    if (this.#clock.elapsed() >= this.#deadline) this.close();
    else this.#review();
  }
}
