import type { HttpReply } from "../../../../../worker/doh/http.ts";
import type { Clock } from "../../../../platform/clock.ts";
import { ConnectionError, FrameFlag, FrameType, type FrameWriter, Http2Code, MAX_PAYLOAD_BYTES } from "./frames.ts";
import { EMPTY_TABLE, writeField } from "./hpack.ts";
import type { Http2Stream } from "./stream.ts";

/** RFC 9113 §6.9.1 and §6.9.2. */
const MAX_WINDOW = 2 ** 31 - 1;
const FIRST_WINDOW = 65_535;
/** Of replies that one client has made no room for. */
const MAX_WAITING_BYTES = 2 * 1024 * 1024;
/** With no body, it needs no window. */
const NO_ROOM: HttpReply = { status: 429, headers: { "cache-control": "no-store" }, body: null };

/** For the waiting replies of all connections. */
export interface Allowance {
  bytesLeft: number;
}

const block = new Uint8Array(MAX_PAYLOAD_BYTES);
let date = { second: Number.NaN, text: "" };

/** Sends the replies of one connection, as fast as the client makes room for them (RFC 9113 §5.2). */
export class Replies {
  /** The client has limited its table of fields, and waits to hear that we keep to that (RFC 7541 §4.2). */
  owesTableSize = false;
  readonly #writer: FrameWriter;
  readonly #clock: Clock;
  readonly #allowance: Allowance;
  readonly #onSent: (stream: Http2Stream) => void;
  #window = FIRST_WINDOW;
  #initialStreamWindow = FIRST_WINDOW;
  /** With the size of the whole body, which its last byte keeps in memory. */
  readonly #waiting = new Map<Http2Stream, number>();
  #waitingBytes = 0;

  constructor(writer: FrameWriter, clock: Clock, allowance: Allowance, onSent: (stream: Http2Stream) => void) {
    this.#writer = writer;
    this.#clock = clock;
    this.#allowance = allowance;
    this.#onSent = onSent;
  }

  get isBacklogged(): boolean {
    return this.#waitingBytes > MAX_WAITING_BYTES;
  }

  /** The body is kept until it has been sent. */
  send(stream: Http2Stream, { status, headers, body }: HttpReply): void {
    const bytes = typeof body === "string" ? Buffer.from(body) : body;
    const isFull = this.isBacklogged || this.#allowance.bytesLeft <= 0;
    if (isFull && bytes?.length && bytes.length > this.#roomFor(stream)) return this.send(stream, NO_ROOM);
    let end = 0;
    if (this.owesTableSize) block[end++] = EMPTY_TABLE;
    this.owesTableSize = false;
    end = writeField(block, end, ":status", `${status}`);
    for (const name in headers) end = writeField(block, end, name, headers[name]);
    // HTTP/2 does not need the length, but dig reads no body without it.
    if (bytes !== null) end = writeField(block, end, "content-length", `${bytes.length}`);
    end = writeField(block, end, "date", this.#date());
    stream.unsent = bytes?.length && stream.method !== "HEAD" ? bytes : undefined;
    const flags = FrameFlag.END_HEADERS | (stream.unsent ? 0 : FrameFlag.END_STREAM);
    this.#writer.write(FrameType.HEADERS, flags, stream.id, block, end);
    if (this.#sendBody(stream) || bytes === null) return;
    this.#waiting.set(stream, bytes.length);
    this.#count(bytes.length);
  }

  /** Its reply has been sent, or never will be. */
  forget(stream: Http2Stream): void {
    stream.unsent = undefined;
    this.#count(-(this.#waiting.get(stream) ?? 0));
    this.#waiting.delete(stream);
  }

  /** The window of a stream, or else that of the connection. */
  widen(stream: Http2Stream | undefined, bytes: number): void {
    if (stream) stream.credit += bytes;
    else this.#window += bytes;
    requireWindow(stream ? this.#initialStreamWindow + stream.credit : this.#window);
  }

  setInitialWindow(bytes: number): void {
    requireWindow(bytes);
    this.#initialStreamWindow = bytes;
  }

  /** After the windows have changed. */
  sendWaiting(): void {
    for (const stream of this.#waiting.keys()) if (this.#sendBody(stream)) this.forget(stream);
  }

  /** Whether all of it has gone. */
  #sendBody(stream: Http2Stream): boolean {
    for (let rest = stream.unsent; rest !== undefined; rest = stream.unsent) {
      const length = Math.min(rest.length, MAX_PAYLOAD_BYTES, this.#roomFor(stream));
      if (length <= 0) return false;
      this.#window -= length;
      stream.credit -= length;
      stream.unsent = length < rest.length ? rest.subarray(length) : undefined;
      this.#writer.write(FrameType.DATA, stream.unsent ? 0 : FrameFlag.END_STREAM, stream.id, rest, length);
    }
    this.#onSent(stream);
    return true;
  }

  #roomFor(stream: Http2Stream): number {
    return Math.min(this.#window, this.#initialStreamWindow + stream.credit);
  }

  #count(bytes: number): void {
    this.#waitingBytes += bytes;
    this.#allowance.bytesLeft -= bytes;
  }

  /** RFC 9110 §6.6.1. */
  #date(): string {
    const second = Math.floor(this.#clock.now());
    if (second !== date.second) date = { second, text: new Date(1000 * second).toUTCString() };
    return date.text;
  }
}

function requireWindow(bytes: number): void {
  if (bytes > MAX_WINDOW) throw new ConnectionError(Http2Code.FLOW_CONTROL_ERROR, "a window is too large");
}
