// RFC 9113 §4.1 and §6: the frames of HTTP/2.

import { writeU16, writeU32 } from "../../../../../engine/bytes.ts";
import type { Carrier } from "../../carrier.ts";

export const FrameType = {
  DATA: 0,
  HEADERS: 1,
  PRIORITY: 2,
  RST_STREAM: 3,
  SETTINGS: 4,
  PUSH_PROMISE: 5,
  PING: 6,
  GOAWAY: 7,
  WINDOW_UPDATE: 8,
  CONTINUATION: 9,
} as const;
export const FrameFlag = { END_STREAM: 0x1, ACK: 0x1, END_HEADERS: 0x4, PADDED: 0x8, PRIORITY: 0x20 } as const;
export const Http2Code = {
  NO_ERROR: 0,
  PROTOCOL_ERROR: 1,
  FLOW_CONTROL_ERROR: 3,
  STREAM_CLOSED: 5,
  FRAME_SIZE_ERROR: 6,
  REFUSED_STREAM: 7,
  COMPRESSION_ERROR: 9,
  ENHANCE_YOUR_CALM: 11,
} as const;

export const FRAME_HEAD_BYTES = 9;
/** §4.2: the size that either side must take. We ask for no more, and send no more. */
export const MAX_PAYLOAD_BYTES = 16_384;

/** §5.4.1: it ends the connection. */
export class ConnectionError extends Error {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}

/** §6.1 and §6.2: the payload of DATA or HEADERS, without its padding and the `skipped` bytes in front. */
export function unpadded(payload: Uint8Array, flags: number, skipped: number): Uint8Array {
  const isPadded = (flags & FrameFlag.PADDED) !== 0;
  const start = skipped + (isPadded ? 1 : 0);
  const end = payload.length - (isPadded ? (payload[0] ?? 0) : 0);
  if (end < start) throw new ConnectionError(Http2Code.PROTOCOL_ERROR, "a frame is shorter than its padding");
  return start === 0 ? payload : payload.subarray(start, end);
}

const BATCH_BYTES = 48 * 1024;
/** The replies to the requests of one read are gathered here, and leave in one write. */
const batch = new Uint8Array(BATCH_BYTES + FRAME_HEAD_BYTES + MAX_PAYLOAD_BYTES);
let batchLength = 0;
let batchOwner: FrameWriter | undefined;

export class FrameWriter {
  readonly #carrier: Carrier;

  constructor(carrier: Carrier) {
    this.#carrier = carrier;
  }

  /** The payload is the first `length` of the bytes. */
  write(type: number, flags: number, stream: number, bytes: Uint8Array, length = bytes.length): void {
    if (batchOwner !== this || batchLength >= BATCH_BYTES) batchOwner?.flush();
    batchOwner = this;
    batch[batchLength] = 0;
    writeU16(batch, batchLength + 1, length);
    batch[batchLength + 3] = type;
    batch[batchLength + 4] = flags;
    writeU32(batch, batchLength + 5, stream);
    batch.set(length === bytes.length ? bytes : bytes.subarray(0, length), batchLength + FRAME_HEAD_BYTES);
    batchLength += FRAME_HEAD_BYTES + length;
  }

  /** For the frames that hold 32-bit numbers and nothing else. */
  writeNumbers(type: number, stream: number, ...numbers: number[]): void {
    const payload = new Uint8Array(4 * numbers.length);
    for (const [i, number] of numbers.entries()) writeU32(payload, 4 * i, number);
    this.write(type, 0, stream, payload);
  }

  flush(): void {
    if (batchOwner !== this) return;
    const bytes = batch.subarray(0, batchLength);
    batchOwner = undefined;
    batchLength = 0;
    if (this.#carrier.writable) this.#carrier.write(bytes);
  }
}
