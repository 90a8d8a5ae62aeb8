import { nameLengthAt } from "../name.ts";
import { HEADER_LENGTH } from "../protocol.ts";
import type { Query } from "./query.ts";

export const POINTER = 0xc000;
/** RFC 1035 §4.1.4: a pointer has 14 bits. */
export const MAX_POINTER_TARGET = 0x3fff;
/** Past this many, later names still point at earlier ones but are not pointed at. It bounds the search. */
const MAX_SUFFIXES = 96;
const TEXT_BYTES = 4096;

/** The names in one reply, for later names to point at. All are in lower case. */
export class NameCompressor {
  readonly #query: Query;
  /** Uncompressed copies of the names, to compare with. */
  readonly #text = new Uint8Array(TEXT_BYTES);
  #textLength = 0;
  /** Each suffix: its length, where it is in `#text`, and where in the reply. */
  readonly #lengths = new Uint8Array(MAX_SUFFIXES);
  readonly #inText = new Uint16Array(MAX_SUFFIXES);
  readonly #inReply = new Uint16Array(MAX_SUFFIXES);
  #count = 0;

  constructor(query: Query) {
    this.#query = query;
  }

  reset(): void {
    this.#count = this.#textLength = 0;
  }

  /** Forgets the names from `offset` on, after the reply was cut back to there. */
  forgetFrom(offset: number): void {
    while (this.#count > 0 && this.#inReply[this.#count - 1] >= offset) this.#count--;
  }

  /** Writes the name at `start` to `at`, and returns where it ends, or -1 if that would be past `limit`. */
  write(reply: DataView, at: number, limit: number, name: Uint8Array, start: number): number {
    const query = this.#query;
    // Most replies point at nothing but the whole question, so it is only indexed when there is a use for that.
    if (this.#textLength === 0) this.#remember(query.name, 0, query.nameLength - 1, query.nameLength, HEADER_LENGTH);
    const end = start + nameLengthAt(name, start);
    let known = start;
    let target = 0;
    for (; name[known] > 0; known += name[known] + 1) {
      target = this.#find(name, known, end);
      if (target !== 0) break;
    }
    const after = at + known - start + (target === 0 ? 1 : 2);
    if (after > limit) return -1;
    for (let i = start; i < known; i++) reply.setUint8(at + i - start, name[i]);
    if (target === 0) reply.setUint8(after - 1, 0);
    else reply.setUint16(after - 2, POINTER | target);
    if (known > start && after <= MAX_POINTER_TARGET) this.#remember(name, start, known, end, at);
    return after;
  }

  #find(name: Uint8Array, start: number, end: number): number {
    const text = this.#text;
    for (let suffix = 0; suffix < this.#count; suffix++) {
      if (this.#lengths[suffix] !== end - start) continue;
      const shift = this.#inText[suffix] - start;
      let at = start;
      while (at < end && text[shift + at] === name[at]) at++;
      if (at === end) return this.#inReply[suffix];
    }
    return 0;
  }

  /** Notes the suffixes that start before `spelledEnd`, which the reply spells out from `offset` on. */
  #remember(name: Uint8Array, start: number, spelledEnd: number, end: number, offset: number): void {
    const shift = this.#textLength - start;
    if (shift + end > TEXT_BYTES) return;
    for (let at = start; at < end; at++) this.#text[shift + at] = name[at];
    this.#textLength = shift + end;
    for (let at = start; at < spelledEnd && this.#count < MAX_SUFFIXES; at += name[at] + 1) {
      this.#lengths[this.#count] = end - at;
      this.#inText[this.#count] = shift + at;
      this.#inReply[this.#count++] = offset + at - start;
    }
  }
}
