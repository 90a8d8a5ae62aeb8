import { readU16 } from "../bytes.ts";

const SMALL_RUN = 24;

/** Orders the length-prefixed keys at `a` and `b`, whose first `from` bytes are known to agree. */
export function compareKeys(log: Uint8Array, a: number, b: number, from = 0): number {
  const aLength = readU16(log, a);
  const bLength = readU16(log, b);
  for (let i = from + 2, end = Math.min(aLength, bLength) + 2; i < end; i++) {
    if (log[a + i] !== log[b + i]) return log[a + i] - log[b + i];
  }
  return aLength - bLength;
}

/** Sorts offsets into `log` by the key at each, stably: a radix sort, several times faster than comparing. */
export function sortByKey(log: Uint8Array, offsets: Int32Array): void {
  if (offsets.length <= SMALL_RUN) return insertionSort(log, offsets, 0, offsets.length, 0);
  const spare = new Int32Array(offsets.length);
  // A digit is the key's byte plus one, or 0 where the key has ended.
  const digits = new Uint16Array(offsets.length);
  const places = new Int32Array(257);
  const runs = [0, offsets.length, 0];
  for (let top = runs.length; top > 0; ) {
    top -= 3;
    const start = runs[top];
    const end = runs[top + 1];
    const depth = runs[top + 2];
    let lowest = 256;
    let highest = 0;
    for (let i = start; i < end; i++) {
      const digit = depth < readU16(log, offsets[i]) ? log[offsets[i] + 2 + depth] + 1 : 0;
      digits[i] = digit;
      places[digit]++;
      if (digit < lowest) lowest = digit;
      if (digit > highest) highest = digit;
    }
    for (let digit = lowest, at = start; digit <= highest; digit++) {
      const count = places[digit];
      places[digit] = at;
      at += count;
    }
    for (let i = start; i < end; i++) spare[places[digits[i]]++] = offsets[i];
    for (let i = start; i < end; i++) offsets[i] = spare[i];
    for (let digit = lowest, from = start; digit <= highest; digit++) {
      const to = places[digit];
      places[digit] = 0;
      if (digit > 0 && to - from > SMALL_RUN) {
        runs[top++] = from;
        runs[top++] = to;
        runs[top++] = depth + 1;
      } else if (digit > 0) {
        insertionSort(log, offsets, from, to, depth + 1);
      }
      from = to;
    }
  }
}

function insertionSort(log: Uint8Array, offsets: Int32Array, start: number, end: number, depth: number): void {
  for (let i = start + 1; i < end; i++) {
    const moving = offsets[i];
    let at = i;
    for (; at > start && compareKeys(log, offsets[at - 1], moving, depth) > 0; at--) offsets[at] = offsets[at - 1];
    offsets[at] = moving;
  }
}
