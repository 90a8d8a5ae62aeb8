// RFC 7766 §8: on a stream, each message follows its length as two bytes.

import { readU16, writeU16 } from "../bytes.ts";
import { MAX_MESSAGE_LENGTH } from "../protocol.ts";

export function frame(message: Uint8Array): Uint8Array<ArrayBuffer> {
  if (message.length > MAX_MESSAGE_LENGTH) throw new RangeError(`a message of ${message.length} bytes has no frame`);
  const framed = new Uint8Array(2 + message.length);
  writeU16(framed, 0, message.length);
  framed.set(message, 2);
  return framed;
}

/** Cuts a stream into messages wherever its chunks end. No byte is copied more than once. */
export class FrameReader {
  /** The first byte of a length whose second has not come. */
  #lengthHigh: number | undefined;
  #unfinished: Uint8Array | undefined;
  #filled = 0;

  /** The messages that this chunk completes. One that lies wholly inside it is a view of the chunk. */
  push(chunk: Uint8Array): Uint8Array[] {
    const messages: Uint8Array[] = [];
    let at = 0;
    while (at < chunk.length) {
      if (this.#unfinished) {
        const piece = chunk.subarray(at, at + this.#unfinished.length - this.#filled);
        this.#unfinished.set(piece, this.#filled);
        this.#filled += piece.length;
        at += piece.length;
        if (this.#filled < this.#unfinished.length) break;
        messages.push(this.#unfinished);
        this.#unfinished = undefined;
        continue;
      }
      let length: number;
      if (this.#lengthHigh !== undefined) {
        length = (this.#lengthHigh << 8) | chunk[at++];
        this.#lengthHigh = undefined;
      } else if (at + 1 === chunk.length) {
        this.#lengthHigh = chunk[at];
        break;
      } else {
        length = readU16(chunk, at);
        at += 2;
      }
      if (at + length <= chunk.length) {
        // Always a plain Uint8Array: a Buffer's slice() does not copy, and mixing the two slows the readers.
        messages.push(new Uint8Array(chunk.buffer, chunk.byteOffset + at, length));
        at += length;
      } else {
        this.#unfinished = new Uint8Array(length);
        this.#filled = 0;
      }
    }
    return messages;
  }

  /** Whether a message has begun and not ended. */
  get partial(): boolean {
    return this.#unfinished !== undefined || this.#lengthHigh !== undefined;
  }
}
