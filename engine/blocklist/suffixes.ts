import { LOWER_CASE } from "../name.ts";

const MAX_LABELS = 128;

/**
 * A 56-bit hash of a name and of each name above it, the top-level domain first. It is part of the stored format.
 * Against a list of a million rules, one name in some ten thousand million is taken for another.
 */
export class Suffixes {
  count = 0;
  readonly high = new Uint32Array(MAX_LABELS);
  /** The lowest byte is clear. */
  readonly low = new Uint32Array(MAX_LABELS);
  readonly #starts = new Uint8Array(MAX_LABELS);

  /** `name` is in wire form, and may be followed by anything. */
  of(name: Uint8Array): this {
    let count = 0;
    for (let at = 0; name[at] > 0; at += name[at] + 1) this.#starts[count++] = at;
    this.count = count;
    let a = 0x243f6a88;
    let b = 0x13198a2e;
    for (let level = 0; level < count; level++) {
      const start = this.#starts[count - 1 - level];
      for (let at = start + name[start]; at >= start; at--) {
        a = Math.imul(a ^ LOWER_CASE[name[at]], 0x85ebca6b);
        a ^= a >>> 15;
        b = Math.imul(b ^ a, 0xc2b2ae35);
        b ^= b >>> 13;
        a = (a + b) | 0;
      }
      this.high[level] = a;
      this.low[level] = b & ~0xff;
    }
    return this;
  }
}
