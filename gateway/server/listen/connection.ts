import type { Socket } from "node:net";
import { type AddressRange, inAnyRange } from "../../../engine/address.ts";
import type { Client } from "../../../engine/answer/snapshot.ts";
import { concatBytes, writeU16 } from "../../../engine/bytes.ts";
import { MAX_MESSAGE_LENGTH } from "../../../engine/protocol.ts";
import { FrameReader, frame } from "../../../engine/wire/stream.ts";
import type { Clock, Timer } from "../../platform/clock.ts";
import type { Dispatcher } from "../serve/dispatcher.ts";
import { ClientGone } from "../serve/request.ts";
import { closeCleanly, closeSignal } from "./closing.ts";
import { proxyHeaderLength, unwrapProxied } from "./proxy-header.ts";

interface ConnectionLimits {
  readonly idleSeconds: number;
  /** For one message to arrive once it has begun, or for the client to read on. Infinite when there is no limit. */
  readonly ioSeconds: number;
  /** Those who may name another client. */
  readonly proxies: readonly AddressRange[];
}

/** Past this many unfinished requests, a connection is not read until some are done. */
const MAX_PENDING = 64;
const BATCH_BYTES = 64 * 1024;
/** The replies to pipelined queries are gathered here and leave in one write. */
const batch = Buffer.allocUnsafeSlow(BATCH_BYTES + 2 + MAX_MESSAGE_LENGTH);

/** One client's stream of DNS messages (RFC 7766): pipelined, answered in any order, and never buffered without bound. */
export class Connection {
  readonly #socket: Socket;
  #client: Client;
  /** From a listed proxy, the first bytes, until it is known whether they are a PROXY header. */
  #opening: Uint8Array | undefined;
  readonly #dispatcher: Dispatcher;
  readonly #clock: Clock;
  readonly #limits: ConnectionLimits;
  readonly #frames = new FrameReader();
  #waiting: Uint8Array[] = [];
  #next = 0;
  #pending = 0;
  #writable: PromiseWithResolvers<void> | undefined;
  /** When a message last arrived whole or began to, a reply left, a request ended, or the client read on. */
  #lastProgress: number;
  #signal: AbortSignal | undefined;
  #timer: Timer | undefined;
  #timerDue = Number.POSITIVE_INFINITY;

  constructor(socket: Socket, client: Client, dispatcher: Dispatcher, clock: Clock, limits: ConnectionLimits) {
    this.#socket = socket;
    this.#client = client;
    this.#dispatcher = dispatcher;
    this.#clock = clock;
    this.#limits = limits;
    this.#lastProgress = clock.elapsed();
    if (inAnyRange(client.address, limits.proxies)) this.#opening = new Uint8Array();
    socket.on("data", (chunk: Buffer) =>
      this.#opening ? this.#receiveOpening(concatBytes([this.#opening, chunk])) : this.#receive(chunk),
    );
    socket.on("drain", () => this.#resume());
    socket.on("end", () => this.#answer());
    socket.on("error", () => socket.destroy());
    socket.on("close", () => {
      this.#timer?.cancel();
      this.#writable?.resolve();
    });
    this.#watchDeadline();
  }

  get idle(): boolean {
    return !this.#isAwaitingReply && this.#socket.writableLength === 0;
  }

  /**
   * A client that has stopped sending may still read, or may have gone: TCP does not say which. It gets its replies,
   * but holds its place no better than an idle one.
   */
  get #isAwaitingReply(): boolean {
    return this.#pending > 0 && !this.#socket.readableEnded;
  }

  close(): void {
    closeCleanly(this.#socket);
  }

  #receiveOpening(bytes: Uint8Array): void {
    const needed = proxyHeaderLength(bytes, bytes.length);
    this.#opening = needed > bytes.length ? bytes : undefined;
    if (this.#opening) return;
    if (needed === 0) return this.#receive(bytes);
    const proxied = unwrapProxied(bytes, bytes.length, this.#client, this.#limits.proxies);
    if (proxied === undefined) return void this.#socket.destroy();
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
  }

  #resume(): void {
    this.#lastProgress = this.#clock.elapsed();
    if (!this.#socket.writableNeedDrain) {
      this.#writable?.resolve();
      this.#writable = undefined;
    }
    this.#answer();
  }

  #answer(): void {
    const socket = this.#socket;
    const canAnswer = (): boolean => this.#pending < MAX_PENDING && !socket.writableNeedDrain && socket.writable;
    while (this.#next < this.#waiting.length && canAnswer()) {
      const length = this.#fillBatch();
      if (length > 0) socket.write(Buffer.from(batch.subarray(0, length)));
    }
    if (!canAnswer()) socket.pause();
    else if (!socket.readableEnded) socket.resume();
    else if (this.#pending === 0) socket.end();
    this.#watchDeadline();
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
    this.#resume();
  };

  readonly #signalOf = (): AbortSignal => {
    this.#signal ??= closeSignal(this.#socket);
    return this.#signal;
  };

  readonly #send = async (reply: Uint8Array): Promise<void> => {
    const socket = this.#socket;
    if (this.#writable === undefined) this.#lastProgress = this.#clock.elapsed();
    if (socket.writable && !socket.write(frame(reply))) {
      this.#writable ??= Promise.withResolvers();
      this.#watchDeadline();
      await this.#writable.promise;
    }
    if (!socket.writable) throw new ClientGone();
  };

  get #deadline(): number {
    const { idleSeconds, ioSeconds } = this.#limits;
    const stalled = this.#socket.writableNeedDrain || (this.#frames.partial && !this.#socket.isPaused());
    if (stalled) return this.#lastProgress + ioSeconds;
    return this.#isAwaitingReply ? Number.POSITIVE_INFINITY : this.#lastProgress + idleSeconds;
  }

  /** A deadline that has moved later costs nothing: the timer rings early, and is set again. */
  #watchDeadline(): void {
    const deadline = this.#deadline;
    if (deadline >= this.#timerDue || this.#socket.destroyed) return;
    this.#timer?.cancel();
    this.#timerDue = deadline;
    // Timers run before sockets are read. If the delay was ours, what the client did meanwhile must count first.
    this.#timer = this.#clock.after(deadline - this.#clock.elapsed(), () => setImmediate(() => this.#checkDeadline()));
  }

  #checkDeadline(): void {
    this.#timerDue = Number.POSITIVE_INFINITY;
    if (this.#clock.elapsed() >= this.#deadline) this.close();
    else this.#watchDeadline();
  }
}
