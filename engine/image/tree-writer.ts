import { concatBytes, readU16 } from "../bytes.ts";
import type { Arena } from "./arena.ts";
import { GrowingBytes } from "./growing-bytes.ts";
import { hashKey } from "./key.ts";
import {
  allocatePage,
  childAt,
  compareEntry,
  entryAt,
  entryCount,
  entryEnd,
  headOf,
  IMAGE_FORMAT,
  levelOf,
  linkChild,
  PAGE_HEADER_BYTES,
  type PageHasher,
  pageBytes,
  SLOT_BYTES,
} from "./page.ts";

// Where a page ends depends on its entries alone, so equal records give equal pages however the zone came to be,
// and a change disturbs only its neighbourhood. Past the minimum, each byte has the same chance to end the page.
const MIN_PAGE_BYTES = 8 * 1024;
const MEAN_EXTRA_BYTES = 8 * 1024;
const MAX_PAGE_BYTES = 48 * 1024;

/** Puts `entry` under `key`, or removes the key when there is no entry. */
export interface TreeEdit {
  readonly key: Uint8Array;
  readonly entry: Uint8Array | undefined;
}

/** The entries of one level that wait for their page to end. */
class OpenPage {
  readonly entries = new GrowingBytes();
  starts: number[] = [];
  children: number[] = [];
}

/** Turns entries, given in key order, into a tree of pages. */
export class TreeWriter {
  readonly #arena: Arena;
  readonly #hash: PageHasher;
  readonly #levels: OpenPage[] = [];

  constructor(arena: Arena, hash: PageHasher) {
    this.#arena = arena;
    this.#hash = hash;
  }

  add(source: Uint8Array, start: number, end: number, level = 0, child = 0): void {
    while (this.#levels.length <= level) this.#levels.push(new OpenPage());
    const open = this.#levels[level];
    open.starts.push(open.entries.length);
    if (level > 0) open.children.push(child);
    open.entries.append(source, start, end);
    const size = open.entries.length + SLOT_BYTES * open.starts.length;
    if (size < MIN_PAGE_BYTES) return;
    const draw = hashKey(source, start + 2, start + 2 + readU16(source, start), level) & (MEAN_EXTRA_BYTES - 1);
    if (draw < end - start + SLOT_BYTES || size >= MAX_PAGE_BYTES) this.#endPage(level);
  }

  /** Adds the tree under `page` with the sorted `edits` made to it, keeping every page that they leave alone. */
  addEdited(page: number, edits: readonly TreeEdit[]): void {
    const arena = this.#arena;
    const level = page === 0 ? 0 : levelOf(arena, page);
    const count = page === 0 ? 0 : entryCount(arena, page);
    let next = 0;
    const order = (index: number): number =>
      index === count ? 1 : compareEntry(arena, entryAt(arena, page, index), edits[next].key, edits[next].key.length);
    const takeBefore = (index: number): TreeEdit[] => {
      const first = next;
      while (next < edits.length && order(index) > 0) next++;
      return edits.slice(first, next);
    };
    const put = ({ entry }: TreeEdit): void => entry && this.add(entry, 0, entry.length);

    for (let i = 0; i < count; i++) {
      const start = entryAt(arena, page, i);
      if (level === 0) {
        takeBefore(i).forEach(put);
        if (next < edits.length && order(i) === 0) put(edits[next++]);
        else this.add(arena.bytes, start, entryEnd(arena, page, i));
        continue;
      }
      const own = takeBefore(i + 1);
      const child = childAt(arena, page, i);
      if (own.length > 0 || this.#isOpenBelow(level)) this.addEdited(child, own);
      else this.add(arena.bytes, start, entryEnd(arena, page, i), level, child);
    }
    takeBefore(count).forEach(put);
  }

  /** The top page, or 0 for an empty tree. */
  finish(): number {
    let top = 0;
    for (let level = 0; level < this.#levels.length; level++) {
      if (this.#levels[level].starts.length === 0) continue;
      if (level < this.#levels.length - 1) this.#endPage(level);
      else top = this.#writePage(level);
    }
    const arena = this.#arena;
    while (top !== 0 && levelOf(arena, top) > 0 && entryCount(arena, top) === 1) top = childAt(arena, top, 0);
    return top;
  }

  #isOpenBelow(level: number): boolean {
    return this.#levels.some((open, at) => at < level && open.starts.length > 0);
  }

  #endPage(level: number): void {
    const { bytes } = this.#levels[level].entries;
    const firstKey = bytes.slice(0, 2 + readU16(bytes, 0));
    const page = this.#writePage(level);
    const entry = concatBytes([firstKey, this.#hash(pageBytes(this.#arena, page))]);
    this.add(entry, 0, entry.length, level + 1, page);
  }

  #writePage(level: number): number {
    const open = this.#levels[level];
    const { starts, children } = open;
    const source = open.entries.bytes;
    const last = starts[starts.length - 1];
    const shortest = Math.min(readU16(source, 0), readU16(source, last));
    let prefixLength = 0;
    while (prefixLength < shortest && source[2 + prefixLength] === source[last + 2 + prefixLength]) prefixLength++;

    const slotsAt = PAGE_HEADER_BYTES + prefixLength;
    const entriesAt = slotsAt + SLOT_BYTES * starts.length;
    const page = allocatePage(this.#arena, level, starts.length, entriesAt + open.entries.length);
    const { bytes, view } = this.#arena;
    bytes[page] = IMAGE_FORMAT;
    bytes[page + 1] = level;
    view.setUint16(page + 2, starts.length);
    view.setUint32(page + 4, entriesAt + open.entries.length);
    view.setUint16(page + 8, prefixLength);
    bytes.set(source.subarray(2, 2 + prefixLength), page + PAGE_HEADER_BYTES);
    for (let i = 0; i < starts.length; i++) {
      const key = starts[i] + 2;
      const slot = page + slotsAt + SLOT_BYTES * i;
      view.setInt32(slot, headOf(source, key + prefixLength, key + readU16(source, starts[i])));
      view.setUint32(slot + 4, entriesAt + starts[i]);
      if (level > 0) linkChild(this.#arena, page, i, children[i]);
    }
    bytes.set(source.subarray(0, open.entries.length), page + entriesAt);
    open.entries.length = 0;
    open.starts = [];
    open.children = [];
    return page;
  }
}
