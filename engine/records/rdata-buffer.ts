import { writeU16, writeU32 } from "../bytes.ts";
import { scratchSpace } from "../slabs.ts";

/** The wire form under construction. One buffer serves record after record. */
export class RdataBuffer {
  bytes = scratchSpace.take(512);
  length = 0;

  /** Makes room for `count` more bytes and returns the array to write them into, at `length`. */
  reserve(count: number): Uint8Array {
    if (this.length + count > this.bytes.length) {
      const larger = new Uint8Array(2 * (this.length + count));
      larger.set(this.bytes);
      this.bytes = larger;
    }
    return this.bytes;
  }

  u8(value: number): void {
    this.reserve(1)[this.length++] = value;
  }

  u16(value: number): void {
    writeU16(this.reserve(2), this.length, value);
    this.length += 2;
  }

  u32(value: number): void {
    writeU32(this.reserve(4), this.length, value);
    this.length += 4;
  }

  append(bytes: Uint8Array): void {
    const target = this.reserve(bytes.length);
    for (let i = 0; i < bytes.length; i++) target[this.length + i] = bytes[i];
    this.length += bytes.length;
  }

  /** Removes and returns what was written from `start` on. */
  cut(start: number): Uint8Array {
    const tail = this.bytes.slice(start, this.length);
    this.length = start;
    return tail;
  }
}
