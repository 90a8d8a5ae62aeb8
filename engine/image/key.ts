import { LOWER_CASE, MAX_LABEL_LENGTH, MAX_NAME_LENGTH, type Name } from "../name.ts";

// A name's key is its labels below the apex, from right to left, in lower case, each closed by a zero byte.
// Keys then sort bytewise in canonical order (RFC 4034 §6.1), and an ancestor's key is a prefix.
// Label bytes 0 and 1 are written as 1,1 and 1,2, which keeps that order.

const ESCAPE = 1;
export const MAX_KEY_LENGTH = 512;
const MAX_LABELS = 128;

/** A reusable buffer holding one name's key, and with it the keys of the name's ancestors. */
export class SearchKey {
  readonly bytes = new Uint8Array(MAX_KEY_LENGTH);
  length = 0;
  /** The number of labels below the apex. */
  depth = 0;
  /** By depth: the length of that ancestor's key. */
  readonly lengthAt = new Uint16Array(MAX_LABELS);
  /** By label, leftmost first: where it starts in the name. The entry at `depth` is the apex. */
  readonly labelAt = new Uint8Array(MAX_LABELS);

  /** Takes the first `length` bytes of `name`, which must end in an origin of `originLength` bytes. */
  set(name: Uint8Array, length: number, originLength: number): this {
    const { bytes, lengthAt, labelAt } = this;
    let depth = 0;
    let at = 0;
    for (; at < length - originLength; at += name[at] + 1) labelAt[depth++] = at;
    labelAt[depth] = at;
    let size = 0;
    for (let label = depth - 1; label >= 0; label--) {
      const start = labelAt[label];
      for (let i = start + 1, last = start + name[start]; i <= last; i++) {
        const byte = name[i];
        if (byte <= ESCAPE) bytes[size++] = ESCAPE;
        bytes[size++] = byte <= ESCAPE ? byte + 1 : LOWER_CASE[byte];
      }
      bytes[size++] = 0;
      lengthAt[depth - label] = size;
    }
    this.depth = depth;
    this.length = size;
    return this;
  }
}

const scratch = new SearchKey();

export function keyOf(name: Name, origin: Name): Uint8Array {
  return scratch.set(name, name.length, origin.length).bytes.slice(0, scratch.length);
}

/** What the key's labels take on the wire. */
export function relativeLengthOfKey(bytes: Uint8Array, start: number, end: number): number {
  let length = 0;
  for (let i = start; i < end; i += bytes[i] === ESCAPE ? 2 : 1) length++;
  return length;
}

/** Whether some name below an origin of that length has this key. */
export function isKey(key: Uint8Array, originLength: number): boolean {
  let label = 0;
  for (let i = 0; i < key.length; i++) {
    const byte = key[i];
    if (byte === 0 ? label === 0 : label === MAX_LABEL_LENGTH || byte !== LOWER_CASE[byte]) return false;
    if (byte === ESCAPE && key[++i] !== 1 && key[i] !== 2) return false;
    label = byte === 0 ? 0 : label + 1;
  }
  return key.at(-1) === 0 && relativeLengthOfKey(key, 0, key.length) + originLength <= MAX_NAME_LENGTH;
}

export function nameOfKey(key: Uint8Array, origin: Name): Name {
  const name = new Uint8Array(relativeLengthOfKey(key, 0, key.length) + origin.length);
  writeNameOfKey(key, 0, key.length, origin, name);
  return name;
}

export function writeNameOfKey(key: Uint8Array, start: number, end: number, origin: Name, name: Uint8Array): void {
  let label = relativeLengthOfKey(key, start, end);
  for (let i = 0; i < origin.length; i++) name[label + i] = origin[i];
  for (let i = start; i < end; i++) {
    let size = 0;
    for (let j = i; key[j] > 0; j += key[j] === ESCAPE ? 2 : 1) size++;
    label -= size + 1;
    name[label] = size;
    for (let at = label + 1; key[i] > 0; i++) name[at++] = key[i] === ESCAPE ? key[++i] - 1 : key[i];
  }
}

/** FNV-1a with a final mix. Page boundaries depend on it, so it is part of the stored format. */
export function hashKey(bytes: Uint8Array, start: number, end: number, seed: number): number {
  let hash = seed ^ 0x811c9dc5;
  for (let i = start; i < end; i++) hash = Math.imul(hash ^ bytes[i], 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return hash ^ (hash >>> 13);
}
