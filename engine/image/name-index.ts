import type { Arena } from "./arena.ts";
import { hashKey } from "./key.ts";
import { compareEntry, entryAt, entryCount, valueAt } from "./page.ts";
import { leavesOf } from "./tree.ts";

const SEED = 0;
const TAKEN = 1;
const NEWEST_END = 2;
const FIRST_SLOT = 4;
const REMOVED = 0x7fffffff;
const MAX_LOAD = 0.75;

/**
 * A hash table from key to entry, laid over a tree to save the search. A slot is a hash and an offset.
 *
 * Successive versions of a zone share one table, which is changed in place while other threads read it. That is
 * safe because an arena only grows: a reader that meets an offset past the end of its own version knows that the
 * name has changed since, and asks its tree instead.
 */
export class NameIndex {
  readonly #words: Int32Array;
  readonly #seed: number;
  readonly #mask: number;

  constructor(buffer: ArrayBufferLike) {
    this.#words = new Int32Array(buffer);
    this.#seed = this.#words[SEED];
    this.#mask = (this.#words.length - FIRST_SLOT) / 2 - 1;
  }

  static build(arena: Arena, top: number, end: number): NameIndex {
    const leaves = [...leavesOf(arena, top)];
    const names = leaves.reduce((sum, leaf) => sum + entryCount(arena, leaf), 0);
    const slots = 2 ** Math.ceil(Math.log2(1.6 * names + 16));
    // Fresh memory that is read before it is written costs the kernel two page faults.
    const words = new Int32Array(new SharedArrayBuffer(4 * (FIRST_SLOT + 2 * slots))).fill(0);
    // A seed that nobody knows keeps a client with update rights from piling names into one run of slots.
    words[SEED] = crypto.getRandomValues(new Int32Array(1))[0];
    words[TAKEN] = names;
    words[NEWEST_END] = end;
    const index = new NameIndex(words.buffer);
    const hashes = new Int32Array(leaves.reduce((most, leaf) => Math.max(most, entryCount(arena, leaf)), 0));
    for (const leaf of leaves) index.#addLeaf(arena, leaf, hashes);
    return index;
  }

  get buffer(): ArrayBufferLike {
    return this.#words.buffer;
  }

  /** The key's entry in the version that ends at `end`; 0 if it has none; -1 if only that version's tree can tell. */
  find(arena: Arena, end: number, key: Uint8Array, length: number): number {
    const words = this.#words;
    const hash = hashKey(key, 0, length, this.#seed);
    for (let at = this.#home(hash); ; at = this.#after(at)) {
      const entry = words[at + 1];
      if (entry === 0) return 0;
      if (words[at] !== hash) continue;
      if (entry >= end) return -1;
      if (compareEntry(arena, entry, key, length) === 0) return entry;
    }
  }

  /**
   * Moves the table on from the version that ends at `from` to the one that ends at `to`, given the entries that
   * differ as [old, new] pairs. False, with nothing changed, when that cannot be done and a new table is needed.
   */
  advance(arena: Arena, from: number, to: number, changes: readonly (readonly [number, number])[]): boolean {
    const words = this.#words;
    if (words[NEWEST_END] !== from || to < from || changes.some(([, next]) => next !== 0 && next < from)) return false;
    if (words[TAKEN] + changes.filter(([old]) => old === 0).length > MAX_LOAD * this.#mask) return false;
    for (const [old, next] of changes) {
      const named = old || next;
      const key = arena.bytes.subarray(named + 2, valueAt(arena, named));
      const hash = this.#hashOf(arena, named);
      const fits = (entry: number): boolean =>
        entry === REMOVED ? old === 0 : compareEntry(arena, entry, key, key.length) === 0;
      let at = this.#home(hash);
      while (words[at + 1] !== 0 && !(words[at] === hash && fits(words[at + 1]))) at = this.#after(at);
      if (words[at + 1] === 0) words[TAKEN]++;
      words[at] = hash;
      Atomics.store(words, at + 1, next || REMOVED);
    }
    words[NEWEST_END] = to;
    return true;
  }

  /** In two loops: the second is short enough for the CPU to wait for several slots' memory at once. */
  #addLeaf(arena: Arena, leaf: number, hashes: Int32Array): void {
    const words = this.#words;
    const count = entryCount(arena, leaf);
    for (let i = 0; i < count; i++) hashes[i] = this.#hashOf(arena, entryAt(arena, leaf, i));
    for (let i = 0; i < count; i++) {
      let at = this.#home(hashes[i]);
      while (words[at + 1] !== 0) at = this.#after(at);
      words[at] = hashes[i];
      words[at + 1] = entryAt(arena, leaf, i);
    }
  }

  #hashOf(arena: Arena, entry: number): number {
    return hashKey(arena.bytes, entry + 2, valueAt(arena, entry), this.#seed);
  }

  #home(hash: number): number {
    return FIRST_SLOT + 2 * (hash & this.#mask);
  }

  #after(at: number): number {
    return at + 2 === this.#words.length ? FIRST_SLOT : at + 2;
  }
}
