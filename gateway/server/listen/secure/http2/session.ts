// The server's side of HTTP/2 (RFC 9113), for small requests and replies. `node:http2` makes a duplex stream of each
// request, which costs many times what its answer does.

import { concatBytes, readU16, readU32 } from "../../../../../engine/bytes.ts";
import type { HttpReply } from "../../../../../worker/doh/http.ts";
import type { Clock } from "../../../../platform/clock.ts";
import type { Carrier, CarrierReader } from "../../carrier.ts";
import {
  ConnectionError,
  FRAME_HEAD_BYTES,
  FrameFlag,
  FrameType,
  FrameWriter,
  Http2Code,
  MAX_PAYLOAD_BYTES,
  unpadded,
} from "./frames.ts";
import { CompressionError, FieldDecoder, MAX_BLOCK_BYTES } from "./hpack.ts";
import { type Allowance, Replies } from "./replies.ts";
import { Http2Stream, MAX_HEADER_BYTES } from "./stream.ts";

/** Unfinished requests on one connection. §6.5.2 advises no fewer. */
export const MAX_REQUESTS = 100;
/** How far the requests that a client resets, or makes us reset, may outnumber those that are answered. */
const MAX_RESETS = 1000;
const MAX_BLOCK_FRAMES = 16;
/** Half of the window that a client starts with. */
const ACKNOWLEDGE_AFTER_BYTES = 32 * 1024;

const PREFACE = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
const Setting = { TABLE_SIZE: 1, PUSH: 2, MAX_STREAMS: 3, WINDOW: 4, MAX_FRAME: 5, MAX_HEADER_LIST: 6 } as const;
const SETTING_BYTES = 6;
const OUR_SETTINGS = Uint8Array.of(
  ...[0, Setting.MAX_STREAMS, 0, 0, 0, MAX_REQUESTS],
  ...[0, Setting.MAX_HEADER_LIST, 0, 0, MAX_HEADER_BYTES >> 8, 0],
);
const PRIORITY_BYTES = 5;
const WITHOUT_TOP_BIT = 0x7fff_ffff;
const NO_BYTES: Uint8Array = new Uint8Array();

export class Http2Session implements CarrierReader {
  readonly #carrier: Carrier;
  readonly #writer: FrameWriter;
  readonly #replies: Replies;
  readonly #decoder = new FieldDecoder();
  readonly #serve: (stream: Http2Stream) => void;
  /** Those whose request or reply is unfinished. */
  readonly #streams = new Map<number, Http2Stream>();
  #state: "preface" | "settings" | "open" | "closing" = "preface";
  #unread = NO_BYTES;
  #isReading = false;
  /** A block of fields that CONTINUATION frames are to finish. */
  #block: { id: number; flags: number; parts: Uint8Array[] } | undefined;
  #lastId = 0;
  #unacknowledgedBytes = 0;
  #resets = 0;

  constructor(carrier: Carrier, clock: Clock, allowance: Allowance, serve: (stream: Http2Stream) => void) {
    this.#carrier = carrier;
    this.#serve = serve;
    this.#writer = new FrameWriter(carrier);
    this.#replies = new Replies(this.#writer, clock, allowance, (stream) => this.#finish(stream));
    this.#writer.write(FrameType.SETTINGS, 0, 0, OUR_SETTINGS);
    this.#writer.flush();
    carrier.start(this);
  }

  respond(stream: Http2Stream, reply: HttpReply): void {
    if (stream.destroyed) return;
    this.#replies.send(stream, reply);
    if (!this.#isReading) this.#writer.flush();
  }

  /** §6.8: it tells the client which of its requests it may safely send again. */
  goAway(code: number = Http2Code.NO_ERROR): void {
    if (this.#state === "closing") return;
    this.#state = "closing";
    this.#writer.writeNumbers(FrameType.GOAWAY, 0, this.#lastId, code);
    this.#writer.flush();
  }

  received(bytes: Uint8Array): void {
    if (this.#state === "closing") return;
    const input = this.#unread.length > 0 ? concatBytes([this.#unread, bytes]) : bytes;
    this.#isReading = true;
    try {
      const used = this.#readFrames(input);
      this.#unread = used < input.length ? new Uint8Array(input.subarray(used)) : NO_BYTES;
    } catch (error) {
      if (!(error instanceof ConnectionError || error instanceof CompressionError)) throw error;
      this.goAway(error instanceof ConnectionError ? error.code : Http2Code.COMPRESSION_ERROR);
      setImmediate(() => this.#carrier.close());
    }
    this.#isReading = false;
    this.#writer.flush();
    // A client that does not read is not read, so not even its PINGs make replies pile up.
    this.#carrier.setReading(!this.#carrier.isFull);
  }

  drained(): void {
    this.received(NO_BYTES);
  }

  ended(): void {
    this.#carrier.close();
  }

  closed(): void {
    this.#state = "closing";
    for (const stream of this.#streams.values()) {
      this.#replies.forget(stream);
      this.#close(stream);
    }
  }

  /** Gives how many bytes it has used. */
  #readFrames(input: Uint8Array): number {
    let at = 0;
    if (this.#state === "preface") {
      if (input.length < PREFACE.length) return 0;
      expect(PREFACE.equals(input.subarray(0, PREFACE.length)), "this is not HTTP/2");
      this.#state = "settings";
      at = PREFACE.length;
    }
    while (at + FRAME_HEAD_BYTES <= input.length && !this.#carrier.isFull) {
      const length = (input[at] << 16) | readU16(input, at + 1);
      expectSize(length <= MAX_PAYLOAD_BYTES);
      const start = at + FRAME_HEAD_BYTES;
      if (start + length > input.length) break;
      const payload = new Uint8Array(input.buffer, input.byteOffset + start, length);
      this.#readFrame(input[at + 3], input[at + 4], readU32(input, at + 5) & WITHOUT_TOP_BIT, payload);
      at = start + length;
    }
    return at;
  }

  #readFrame(type: number, flags: number, id: number, payload: Uint8Array): void {
    expect(this.#state !== "settings" || type === FrameType.SETTINGS, "SETTINGS must come first");
    // §4.3.
    expect(type === FrameType.CONTINUATION ? this.#block?.id === id : !this.#block, "a block of fields is interrupted");
    switch (type) {
      case FrameType.HEADERS: {
        expect(id % 2 === 1, "a client's streams have odd numbers");
        const part = unpadded(payload, flags, flags & FrameFlag.PRIORITY ? PRIORITY_BYTES : 0);
        if (flags & FrameFlag.END_HEADERS) return this.#readFields(id, flags, part);
        this.#block = { id, flags, parts: [part.slice()] };
        return;
      }
      case FrameType.CONTINUATION:
        return this.#readContinuation(flags, payload);
      case FrameType.DATA:
        return this.#readData(this.#streamOf(id), flags, payload);
      case FrameType.RST_STREAM:
        expectSize(payload.length === 4);
        return this.#abandon(this.#streamOf(id));
      case FrameType.WINDOW_UPDATE:
        return this.#readWindowUpdate(id, payload);
      case FrameType.SETTINGS:
        expect(id === 0, "SETTINGS has a stream");
        return this.#readSettings(flags, payload);
      case FrameType.PING:
        expect(id === 0, "PING has a stream");
        expectSize(payload.length === 8);
        if (!(flags & FrameFlag.ACK)) this.#writer.write(FrameType.PING, FrameFlag.ACK, 0, payload);
        return;
      case FrameType.PRIORITY:
        expect(id !== 0, "PRIORITY has no stream");
        return expectSize(payload.length === PRIORITY_BYTES);
      case FrameType.GOAWAY:
        return expect(id === 0, "GOAWAY has a stream");
      default:
        // §5.5: an unknown type is ignored.
        return expect(type !== FrameType.PUSH_PROMISE, "a client cannot push");
    }
  }

  /** Undefined for one that has closed: the client may not have known that yet (§5.1). */
  #streamOf(id: number): Http2Stream | undefined {
    expect(id % 2 === 1 && id <= this.#lastId, "a frame is for a stream that was never opened");
    return this.#streams.get(id);
  }

  #readContinuation(flags: number, payload: Uint8Array): void {
    const block = this.#block;
    if (block === undefined) return;
    block.parts.push(payload.slice());
    const length = block.parts.reduce((sum, part) => sum + part.length, 0);
    const isWithinLimits = block.parts.length <= MAX_BLOCK_FRAMES && length <= MAX_BLOCK_BYTES;
    expect(isWithinLimits, "a block of fields is too long", Http2Code.ENHANCE_YOUR_CALM);
    if (!(flags & FrameFlag.END_HEADERS)) return;
    this.#block = undefined;
    this.#readFields(block.id, block.flags, concatBytes(block.parts));
  }

  #readFields(id: number, flags: number, block: Uint8Array): void {
    const stream = new Http2Stream(id);
    // Even for a request that is refused, since it changes the table.
    this.#decoder.decode(block, stream);
    stream.hasEnded = (flags & FrameFlag.END_STREAM) !== 0;
    if (id <= this.#lastId) {
      // §8.1: these can only be trailers.
      expect(stream.hasEnded && stream.method === undefined, "a stream is opened twice");
      return this.#readData(this.#streams.get(id), FrameFlag.END_STREAM, NO_BYTES);
    }
    this.#lastId = id;
    if (this.#streams.size >= MAX_REQUESTS) return this.#reset(stream, Http2Code.REFUSED_STREAM);
    const isGreedy = stream.isTooLarge || this.#replies.isBacklogged;
    if (isGreedy) return this.#reset(stream, Http2Code.ENHANCE_YOUR_CALM);
    if (stream.isMalformed) return this.#reset(stream, Http2Code.PROTOCOL_ERROR);
    this.#serve(stream);
    if (!stream.destroyed || !stream.hasEnded) this.#streams.set(id, stream);
  }

  /** Whoever reads the body keeps it to a limit, so the windows are only a formality. */
  #readData(stream: Http2Stream | undefined, flags: number, payload: Uint8Array): void {
    const data = unpadded(payload, flags, 0);
    this.#unacknowledgedBytes = this.#acknowledge(0, this.#unacknowledgedBytes + payload.length);
    if (stream === undefined) return;
    if (stream.hasEnded) return this.#reset(stream, Http2Code.STREAM_CLOSED);
    stream.hasEnded = (flags & FrameFlag.END_STREAM) !== 0;
    stream.bodyBytes += data.length;
    if (!stream.destroyed) {
      if (stream.isMalformed) return this.#reset(stream, Http2Code.PROTOCOL_ERROR);
      if (data.length > 0) stream.emit("data", data);
      if (stream.hasEnded) stream.emit("end");
    } else if (stream.hasEnded) this.#streams.delete(stream.id);
    if (stream.hasEnded) return;
    stream.unacknowledgedBytes = this.#acknowledge(stream.id, stream.unacknowledgedBytes + payload.length);
  }

  /** Gives how many are left unacknowledged. */
  #acknowledge(id: number, bytes: number): number {
    if (bytes < ACKNOWLEDGE_AFTER_BYTES) return bytes;
    this.#writer.writeNumbers(FrameType.WINDOW_UPDATE, id, bytes);
    return 0;
  }

  #readWindowUpdate(id: number, payload: Uint8Array): void {
    expectSize(payload.length === 4);
    const bytes = readU32(payload, 0) & WITHOUT_TOP_BIT;
    expect(bytes > 0, "a window grows by nothing");
    const stream = id === 0 ? undefined : this.#streamOf(id);
    if (id === 0 || stream !== undefined) this.#replies.widen(stream, bytes);
    this.#replies.sendWaiting();
  }

  /** §6.5. */
  #readSettings(flags: number, payload: Uint8Array): void {
    if (flags & FrameFlag.ACK) return expectSize(payload.length === 0);
    expectSize(payload.length % SETTING_BYTES === 0);
    for (let at = 0; at < payload.length; at += SETTING_BYTES) {
      const [setting, value] = [readU16(payload, at), readU32(payload, at + 2)];
      if (setting === Setting.TABLE_SIZE) this.#replies.owesTableSize = true;
      else if (setting === Setting.WINDOW) this.#replies.setInitialWindow(value);
      else if (setting === Setting.PUSH) expect(value <= 1, "ENABLE_PUSH is neither 0 nor 1");
      else if (setting === Setting.MAX_FRAME) expect(value >= MAX_PAYLOAD_BYTES && value < 2 ** 24, "no frame size");
    }
    if (this.#state === "settings") this.#state = "open";
    this.#writer.write(FrameType.SETTINGS, FrameFlag.ACK, 0, NO_BYTES);
    this.#replies.sendWaiting();
  }

  /** The whole reply has been sent. */
  #finish(stream: Http2Stream): void {
    // §8.1 allows a reset if the request is still coming, but curl then drops the reply. So the rest is read.
    if (this.#resets > 0) this.#resets--;
    this.#close(stream);
  }

  #reset(stream: Http2Stream, code: number): void {
    this.#writer.writeNumbers(FrameType.RST_STREAM, stream.id, code);
    this.#abandon(stream);
  }

  #abandon(stream: Http2Stream | undefined): void {
    if (stream === undefined) return;
    this.#replies.forget(stream);
    this.#streams.delete(stream.id);
    this.#close(stream);
    // §10.5: requests that are reset at once would get past the limit on unfinished ones.
    expect(++this.#resets <= MAX_RESETS, "too many requests are reset", Http2Code.ENHANCE_YOUR_CALM);
  }

  #close(stream: Http2Stream): void {
    if (stream.destroyed) return;
    if (stream.hasEnded) this.#streams.delete(stream.id);
    stream.destroyed = true;
    stream.emit("close");
  }
}

function expect(isSo: boolean, otherwise: string, code: number = Http2Code.PROTOCOL_ERROR): void {
  if (!isSo) throw new ConnectionError(code, otherwise);
}

function expectSize(isRight: boolean): void {
  expect(isRight, "a frame has the wrong size", Http2Code.FRAME_SIZE_ERROR);
}
