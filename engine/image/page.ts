import type { Arena } from "./arena.ts";

// A page holds entries sorted by key. Numbers are big-endian.
//
//   page   u8 format, u8 level, u16 count, u32 length, u16 prefix length, prefix, count × slot, count × entry
//   slot   4 key bytes from after the prefix that all keys share, u32 offset of the entry in the page
//   entry  u16 key length, key, value
//
// At level 0 a value is a node (node.ts). Above that it is the id of the child page that starts with the key.
// In an arena, each page above level 0 is preceded by its links: the offset of every child, 0 until known.

export const IMAGE_FORMAT = 1;
export const PAGE_HEADER_BYTES = 10;
export const SLOT_BYTES = 8;
export const PAGE_ID_BYTES = 32;
const LINK_BYTES = 4;
const SIGN_BIT = 1 << 31;

/** SHA-256. It is handed in because the web's digest is asynchronous. */
export type PageHasher = (page: Uint8Array) => Uint8Array;

export function levelOf(arena: Arena, page: number): number {
  return arena.bytes[page + 1];
}

export function entryCount(arena: Arena, page: number): number {
  return arena.view.getUint16(page + 2);
}

export function pageBytes(arena: Arena, page: number): Uint8Array {
  return arena.bytes.subarray(page, page + arena.view.getInt32(page + 4));
}

export function entryAt({ view }: Arena, page: number, index: number): number {
  return page + view.getInt32(page + PAGE_HEADER_BYTES + view.getUint16(page + 8) + SLOT_BYTES * index + 4);
}

export function entryEnd(arena: Arena, page: number, index: number): number {
  return index + 1 < entryCount(arena, page) ? entryAt(arena, page, index + 1) : page + arena.view.getInt32(page + 4);
}

export function keyAt(arena: Arena, entry: number): Uint8Array {
  return arena.bytes.subarray(entry + 2, valueAt(arena, entry));
}

export function valueAt({ view }: Arena, entry: number): number {
  return entry + 2 + view.getUint16(entry);
}

export function childId(arena: Arena, page: number, index: number): Uint8Array {
  const value = valueAt(arena, entryAt(arena, page, index));
  return arena.bytes.subarray(value, value + PAGE_ID_BYTES);
}

export function childAt(arena: Arena, page: number, index: number): number {
  const link = arena.view.getInt32(page - LINK_BYTES * (index + 1));
  return link !== 0 ? link : linkChild(arena, page, index, arena.locate(childId(arena, page, index)));
}

export function linkChild(arena: Arena, page: number, index: number, child: number): number {
  arena.view.setInt32(page - LINK_BYTES * (index + 1), child);
  return child;
}

/** Room for a page and its links. Returns where the page starts. */
export function allocatePage(arena: Arena, level: number, count: number, length: number): number {
  const links = level > 0 ? LINK_BYTES * count : 0;
  return arena.allocate(links + length) + links;
}

export function placePage(arena: Arena, bytes: Uint8Array): number {
  const page = allocatePage(arena, bytes[1], (bytes[2] << 8) | bytes[3], bytes.length);
  arena.bytes.set(bytes, page);
  return page;
}

/** The four bytes at `at`, with zeros from `end` on. */
export function headOf(key: Uint8Array, at: number, end: number): number {
  let head = 0;
  for (let i = at; i < at + 4; i++) head = (head << 8) | (i < end ? key[i] : 0);
  return head;
}

/** Negative, zero or positive as the entry's key sorts before, with or after the first `length` bytes of `key`. */
export function compareEntry({ bytes, view }: Arena, entry: number, key: Uint8Array, length: number): number {
  const entryLength = view.getUint16(entry);
  const shared = Math.min(entryLength, length);
  for (let i = 0; i < shared; i++) {
    const difference = bytes[entry + 2 + i] - key[i];
    if (difference !== 0) return difference;
  }
  return entryLength - length;
}

/** The index of the last entry at or before the key, or -1. The slots decide most steps without touching an entry. */
export function floorIndex(arena: Arena, page: number, key: Uint8Array, length: number): number {
  const { bytes, view } = arena;
  const count = view.getUint16(page + 2);
  const prefixLength = view.getUint16(page + 8);
  for (let i = 0; i < prefixLength; i++) {
    const difference = i < length ? key[i] - bytes[page + PAGE_HEADER_BYTES + i] : -1;
    if (difference !== 0) return difference < 0 ? -1 : count - 1;
  }
  const slots = page + PAGE_HEADER_BYTES + prefixLength;
  const head = headOf(key, prefixLength, length) ^ SIGN_BIT;
  let low = 0;
  let high = count;
  while (low < high) {
    const middle = (low + high) >> 1;
    const slot = slots + SLOT_BYTES * middle;
    const other = view.getInt32(slot) ^ SIGN_BIT;
    if (other === head ? compareEntry(arena, page + view.getInt32(slot + 4), key, length) <= 0 : other < head) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low - 1;
}
