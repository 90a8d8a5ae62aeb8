import type { HttpReply } from "../../../../../worker/doh/http.ts";
import type { Clock } from "../../../../platform/clock.ts";
import { ConnectionError, FrameFlag, FrameType, type FrameWriter, Http2Code, MAX_PAYLOAD_BYTES } from "./frames.ts";
import { EMPTY_TABLE, writeField } from "./hpack.ts";
import type { Http2Stream } from "./stream.ts";

/** RFC 9113 §6.9.1 and §6.9.2. */
const MAX_WINDOW = 2 ** 31 - 1;
const FIRST_WINDOW = 65_535;

const block = new Uint8Array(MAX_PAYLOAD_BYTES);
let date = { second: Number.NaN, text: "" };

/** Sends the replies of one connection, as fast as the client makes room for them (RFC 9113 §5.2). */
export class Replies {
  /** The client has limited its table of fields, and waits to hear that we keep to that (RFC 7541 §4.2). */
  owesTableSize = false;
  readonly #writer: FrameWriter;
  readonly #clock: Clock;
  readonly #onSent: (stream: Http2Stream) => void;
  #window = FIRST_WINDOW;
  #initialStreamWindow = FIRST_WINDOW;
  #waiting: Http2Stream[] = [];

  constructor(writer: FrameWriter, clock: Clock, onSent: (stream: Http2Stream) => void) {
    this.#writer = writer;
    this.#clock = clock;
    this.#onSent = onSent;
  }

  get waitingBytes(): number {
    let bytes = 0;
    for (const { unsent } of this.#waiting) bytes += unsent?.length ?? 0;
    return bytes;
  }

  /** The body is kept until it has been sent. */
  send(stream: Http2Stream, { status, headers, body }: HttpReply): void {
    const bytes = typeof body === "string" ? Buffer.from(body) : body;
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
    if (!this.#sendBody(stream)) this.#waiting.push(stream);
  }

  /** The stream has been reset. */
  abandon(stream: Http2Stream): void {
    if (stream.unsent === undefined) return;
    stream.unsent = undefined;
    this.#waiting = this.#waiting.filter((other) => other !== stream);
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
    if (this.#waiting.length > 0) this.#waiting = this.#waiting.filter((stream) => !this.#sendBody(stream));
  }

  /** Whether all of it has gone. */
  #sendBody(stream: Http2Stream): boolean {
    for (let rest = stream.unsent; rest !== undefined; rest = stream.unsent) {
      const length = Math.min(rest.length, MAX_PAYLOAD_BYTES, this.#window, this.#initialStreamWindow + stream.credit);
      if (length <= 0) return false;
      this.#window -= length;
      stream.credit -= length;
      stream.unsent = length < rest.length ? rest.subarray(length) : undefined;
      this.#writer.write(FrameType.DATA, stream.unsent ? 0 : FrameFlag.END_STREAM, stream.id, rest, length);
    }
    this.#onSent(stream);
    return true;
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
