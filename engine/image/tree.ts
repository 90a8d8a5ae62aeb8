import type { Arena } from "./arena.ts";
import { childAt, compareEntry, entryAt, entryCount, floorIndex, levelOf } from "./page.ts";

// Searching a tree of pages. A tree is named by its top page, and an empty tree by 0.

/** The last entry at or before the key, or 0. */
export function floorEntry(arena: Arena, top: number, key: Uint8Array, length: number): number {
  let page = top;
  while (page !== 0) {
    const index = floorIndex(arena, page, key, length);
    if (index < 0) break;
    if (levelOf(arena, page) === 0) return entryAt(arena, page, index);
    page = childAt(arena, page, index);
  }
  return 0;
}

export function findEntry(arena: Arena, top: number, key: Uint8Array, length: number): number {
  const entry = floorEntry(arena, top, key, length);
  return entry !== 0 && compareEntry(arena, entry, key, length) === 0 ? entry : 0;
}

/** The last entry strictly before the key, or 0. */
export function entryBefore(arena: Arena, page: number, key: Uint8Array, length: number): number {
  if (page === 0) return 0;
  let index = floorIndex(arena, page, key, length);
  if (index >= 0 && compareEntry(arena, entryAt(arena, page, index), key, length) === 0) index--;
  if (index < 0) return 0;
  if (levelOf(arena, page) === 0) return entryAt(arena, page, index);
  return entryBefore(arena, childAt(arena, page, index), key, length);
}

export function lastEntry(arena: Arena, page: number): number {
  if (page === 0) return 0;
  const last = entryCount(arena, page) - 1;
  return levelOf(arena, page) === 0 ? entryAt(arena, page, last) : lastEntry(arena, childAt(arena, page, last));
}

const NO_KEY = new Uint8Array(0);

/** The leaves in order, starting with the one where `from` belongs. */
export function* leavesOf(arena: Arena, page: number, from: Uint8Array = NO_KEY): Generator<number> {
  if (page === 0) return;
  if (levelOf(arena, page) === 0) return yield page;
  for (let i = Math.max(floorIndex(arena, page, from, from.length), 0); i < entryCount(arena, page); i++) {
    yield* leavesOf(arena, childAt(arena, page, i), from);
  }
}

/** The entries at or after `from`, in order. */
export function* entriesOf(arena: Arena, top: number, from: Uint8Array = NO_KEY): Generator<number> {
  for (const leaf of leavesOf(arena, top, from)) {
    let index = floorIndex(arena, leaf, from, from.length);
    if (index < 0 || compareEntry(arena, entryAt(arena, leaf, index), from, from.length) < 0) index++;
    for (const count = entryCount(arena, leaf); index < count; index++) yield entryAt(arena, leaf, index);
  }
}
