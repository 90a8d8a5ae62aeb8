import { writeU16, writeU32 } from "../bytes.ts";
import { scratchSpace } from "../slabs.ts";

/** For short runs a loop beats making a view to copy from. */
export function copyBytes(source: Uint8Array, start: number, end: number, target: Uint8Array, at: number): void {
  if (end - start > 64) target.set(source.subarray(start, end), at);
  else for (let from = start, to = at; from < end; ) target[to++] = source[from++];
}

/** A byte buffer that is appended to and reused. */
export class GrowingBytes {
  bytes: Uint8Array;
  length = 0;

  constructor(capacity = 256) {
    this.bytes = scratchSpace.take(capacity);
  }

  /** Extends the length and returns where the new part starts. May replace `bytes`. */
  extend(size: number): number {
    const at = this.length;
    this.length += size;
    if (this.length > this.bytes.length) this.#grow(at);
    return at;
  }

  #grow(used: number): void {
    const larger = scratchSpace.take(2 * this.length);
    larger.set(this.bytes.subarray(0, used));
    this.bytes = larger;
  }

  append(source: Uint8Array, start: number, end: number): void {
    const at = this.extend(end - start);
    copyBytes(source, start, end, this.bytes, at);
  }

  appendU16(value: number): void {
    const at = this.extend(2);
    writeU16(this.bytes, at, value);
  }

  appendU32(value: number): void {
    const at = this.extend(4);
    writeU32(this.bytes, at, value);
  }
}
