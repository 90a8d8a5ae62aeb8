import { readU16 } from "../bytes.ts";
import { MAX_POINTER_TARGET, POINTER_TAG } from "./layout.ts";

/** Stands for the root, which is never pointed to. No name starts at offset 0. */
export const NO_SUFFIX = 0;

/**
 * The places in a message that a compression pointer may lead to (RFC 1035 §4.1.4). A place is found by its first
 * label and the place of the rest, so a name is matched from the right, each byte once.
 * Letter case must match too, so that every name is read as it was written (RFC 5936 §3.4).
 */
export class NameTable {
  readonly #places = new Map<number, number>();

  /** Where `message` has the label at `source[labelAt]` followed by the name at `suffix`. */
  find(message: Uint8Array, source: Uint8Array, labelAt: number, suffix: number): number | undefined {
    const place = this.#places.get(hash(source, labelAt, suffix));
    if (place === undefined) return undefined;
    const length = source[labelAt];
    for (let i = 0; i <= length; i++) {
      if (message[place + i] !== source[labelAt + i]) return undefined;
    }
    return suffixAfter(message, place) === suffix ? place : undefined;
  }

  /** Notes the label at `place`, whose name is written to its end. */
  add(message: Uint8Array, place: number): void {
    if (place <= MAX_POINTER_TARGET) this.#places.set(hash(message, place, suffixAfter(message, place)), place);
  }

  forgetFrom(offset: number): void {
    if (offset > MAX_POINTER_TARGET) return;
    for (const [key, place] of this.#places) {
      if (place >= offset) this.#places.delete(key);
    }
  }
}

function suffixAfter(message: Uint8Array, place: number): number {
  const next = place + 1 + message[place];
  if (message[next] === 0) return NO_SUFFIX;
  return message[next] >= POINTER_TAG ? readU16(message, next) & MAX_POINTER_TARGET : next;
}

/** FNV-1a, cut to a small integer, which a Map holds without allocating. A collision only costs some compression. */
function hash(bytes: Uint8Array, labelAt: number, suffix: number): number {
  let value = Math.imul(0x811c9dc5 ^ suffix, 0x01000193);
  for (let at = labelAt + bytes[labelAt]; at > labelAt; at--) value = Math.imul(value ^ bytes[at], 0x01000193);
  return value >>> 2;
}
