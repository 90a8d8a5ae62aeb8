// RFC 7541: the compression of header fields.

import { CODE_LENGTHS, type Field, STATIC_TABLE } from "./tables.ts";

/** §4.2. We announce no other. */
const MAX_TABLE_SIZE = 4096;
/** §4.1: what a field counts for, besides its text. */
export const FIELD_OVERHEAD = 32;
const END_OF_STRING = 256;
const LONGEST_CODE = 30;
export const MAX_BLOCK_BYTES = 64 * 1024;

/** The block cannot be read, and so neither can any later one. */
export class CompressionError extends Error {}

/** In the order of their codes. */
const SYMBOLS = Uint16Array.from(CODE_LENGTHS.keys()).sort((a, b) => CODE_LENGTHS[a] - CODE_LENGTHS[b] || a - b);
const CODES_OF_LENGTH = new Int32Array(LONGEST_CODE + 1);
for (const length of CODE_LENGTHS) CODES_OF_LENGTH[length]++;
/** The shortest code has five bits. */
const text = Buffer.allocUnsafeSlow(Math.ceil((8 * MAX_BLOCK_BYTES) / 5));

/** §5.2. Gives how many bytes of `text` it has filled. */
function decodeHuffman(bytes: Uint8Array, start: number, end: number): number {
  let filled = 0;
  // The bits read of this symbol, how many, and of the codes that are as long, the first and its place in SYMBOLS.
  let code = 0;
  let length = 0;
  let first = 0;
  let place = 0;
  for (let at = start; at < end; at++) {
    for (let bit = 7; bit >= 0; bit--) {
      code = (code << 1) | ((bytes[at] >> bit) & 1);
      const count = CODES_OF_LENGTH[++length];
      if (code - first >= count) {
        place += count;
        first = (first + count) << 1;
        continue;
      }
      const symbol = SYMBOLS[place + code - first];
      if (symbol === END_OF_STRING) throw new CompressionError("a string holds the end-of-string symbol");
      text[filled++] = symbol;
      code = length = first = place = 0;
    }
  }
  if (length > 7 || code !== (1 << length) - 1) throw new CompressionError("a string has the wrong padding");
  return filled;
}

/** Reads the blocks of one connection, each in its turn. */
export class FieldDecoder {
  /** The newest first. */
  readonly #table: Field[] = [];
  #size = 0;
  #maxSize = MAX_TABLE_SIZE;
  #block: Uint8Array = new Uint8Array();
  #at = 0;

  /** Takes at most MAX_BLOCK_BYTES. Throws CompressionError. */
  decode(block: Uint8Array, reader: { take(name: string, value: string): void }): void {
    this.#block = block;
    this.#at = 0;
    // §4.2: a change of size comes only at the start.
    while (block[this.#at] >> 5 === 1) {
      this.#maxSize = this.#integer(5);
      if (this.#maxSize > MAX_TABLE_SIZE) throw new CompressionError("the table is larger than allowed");
      this.#evict();
    }
    while (this.#at < block.length) {
      const field = this.#field();
      reader.take(field[0], field[1]);
    }
  }

  /** §6. */
  #field(): Field {
    const kind = this.#block[this.#at];
    if (kind >= 0x80) return this.#indexed(this.#integer(7));
    if (kind >> 5 === 1) throw new CompressionError("the table's size changes inside a block");
    const isKept = kind >= 0x40;
    const index = this.#integer(isKept ? 6 : 4);
    const field: Field = [index === 0 ? this.#string() : this.#indexed(index)[0], this.#string()];
    if (isKept) {
      this.#table.unshift(field);
      this.#size += sizeOf(field);
      this.#evict();
    }
    return field;
  }

  #indexed(index: number): Field {
    const field = index <= STATIC_TABLE.length ? STATIC_TABLE[index - 1] : this.#table[index - STATIC_TABLE.length - 1];
    if (field === undefined) throw new CompressionError(`the table has no field ${index}`);
    return field;
  }

  #evict(): void {
    while (this.#size > this.#maxSize) this.#size -= sizeOf(this.#table.pop() as Field);
  }

  /** §5.1. */
  #integer(prefixBits: number): number {
    const full = (1 << prefixBits) - 1;
    let value = this.#byte() & full;
    if (value < full) return value;
    for (let shift = 0; shift <= 21; shift += 7) {
      const byte = this.#byte();
      value += (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw new CompressionError("a number is too large");
  }

  #byte(): number {
    if (this.#at >= this.#block.length) throw new CompressionError("a field is cut off");
    return this.#block[this.#at++];
  }

  #string(): string {
    const isHuffman = this.#block[this.#at] >= 0x80;
    const length = this.#integer(7);
    const start = this.#at;
    this.#at += length;
    if (this.#at > this.#block.length) throw new CompressionError("a string is cut off");
    if (isHuffman) return text.toString("latin1", 0, decodeHuffman(this.#block, start, this.#at));
    text.set(this.#block.subarray(start, this.#at));
    return text.toString("latin1", 0, length);
  }
}

function sizeOf([name, value]: Field): number {
  return name.length + value.length + FIELD_OVERHEAD;
}

const STATIC_NAMES = new Map(STATIC_TABLE.map(([name], i) => [name, i + 1]));
/** §6.3: a table size of 0. We keep nothing in the client's table, so this suits any limit that it sets. */
export const EMPTY_TABLE = 0x20;

/** §6.2.2: a literal that is not indexed. Gives where it ends. */
export function writeField(into: Uint8Array, start: number, name: string, value: string): number {
  const index = STATIC_NAMES.get(name) ?? 0;
  const at = writeInteger(into, start, 4, index);
  return writeString(into, index === 0 ? writeString(into, at, name) : at, value);
}

function writeString(into: Uint8Array, start: number, value: string): number {
  const at = writeInteger(into, start, 7, value.length);
  for (let i = 0; i < value.length; i++) into[at + i] = value.charCodeAt(i);
  return at + value.length;
}

function writeInteger(into: Uint8Array, start: number, prefixBits: number, value: number): number {
  const full = (1 << prefixBits) - 1;
  let at = start;
  into[at++] = Math.min(value, full);
  if (value < full) return at;
  let rest = value - full;
  for (; rest >= 0x80; rest >>= 7) into[at++] = 0x80 | (rest & 0x7f);
  into[at++] = rest;
  return at;
}
