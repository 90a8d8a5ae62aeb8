import { scratchSpace } from "../slabs.ts";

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
    if (this.length > this.bytes.length) {
      const larger = scratchSpace.take(2 * this.length);
      larger.set(this.bytes.subarray(0, at));
      this.bytes = larger;
    }
    return at;
  }

  append(source: Uint8Array, start: number, end: number): void {
    const offset = this.extend(end - start) - start;
    // For short runs a loop beats making a view to copy from.
    const { bytes } = this;
    if (end - start > 64) bytes.set(source.subarray(start, end), offset + start);
    else for (let i = start; i < end; i++) bytes[offset + i] = source[i];
  }

  appendU16(value: number): void {
    const at = this.extend(2);
    this.bytes[at] = value >>> 8;
    this.bytes[at + 1] = value;
  }

  appendU32(value: number): void {
    this.appendU16(value >>> 16);
    this.appendU16(value & 0xffff);
  }
}
