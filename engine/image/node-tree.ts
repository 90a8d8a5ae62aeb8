import { isAtOrBelow, type Name } from "../name.ts";
import type { RRset } from "../record.ts";
import type { Arena } from "./arena.ts";
import { keyOf, nameOfKey } from "./key.ts";
import { decodeSets, flagsOf, NodeFlag } from "./node.ts";
import { keyAt } from "./page.ts";
import { entriesOf, entryBefore, findEntry, lastEntry } from "./tree.ts";

/** A name with its records. An empty non-terminal has none. */
export interface ZoneNode {
  readonly name: Name;
  readonly rrsets: readonly RRset[];
  /** Has NS records and is not the apex. */
  readonly delegation: boolean;
  /** Lies below a delegation or a DNAME. */
  readonly occluded: boolean;
}

/** One of a zone's two trees, read as objects in canonical order. Answering works on offsets instead. */
export class NodeTree {
  readonly #arena: Arena;
  readonly #origin: Name;
  readonly #top: number;
  readonly #apex: number;

  /** `apex` is the entry that sorts before the whole tree, or 0. */
  constructor(arena: Arena, origin: Name, top: number, apex: number) {
    this.#arena = arena;
    this.#origin = origin;
    this.#top = top;
    this.#apex = apex;
  }

  get(name: Name): ZoneNode | undefined {
    if (!isAtOrBelow(name, this.#origin)) return undefined;
    const key = keyOf(name, this.#origin);
    return this.nodeAt(key.length === 0 ? this.#apex : findEntry(this.#arena, this.#top, key, key.length));
  }

  /** The last node before a name of the zone, which need not exist. */
  before(name: Name): ZoneNode | undefined {
    const key = keyOf(name, this.#origin);
    if (key.length === 0) return undefined;
    return this.nodeAt(entryBefore(this.#arena, this.#top, key, key.length) || this.#apex);
  }

  last(): ZoneNode | undefined {
    return this.nodeAt(lastEntry(this.#arena, this.#top) || this.#apex);
  }

  /** The nodes at or after a name of the zone. */
  *from(name: Name): Generator<ZoneNode> {
    const key = keyOf(name, this.#origin);
    if (key.length === 0 && this.#apex !== 0) yield this.#decode(this.#apex);
    for (const entry of entriesOf(this.#arena, this.#top, key)) yield this.#decode(entry);
  }

  /** The name, if it exists, and its descendants. */
  *subtree(name: Name): Generator<ZoneNode> {
    for (const node of this.from(name)) {
      if (!isAtOrBelow(node.name, name)) return;
      yield node;
    }
  }

  [Symbol.iterator](): Generator<ZoneNode> {
    return this.from(this.#origin);
  }

  nodeAt(entry: number): ZoneNode | undefined {
    return entry === 0 ? undefined : this.#decode(entry);
  }

  #decode(entry: number): ZoneNode {
    const flags = flagsOf(this.#arena, entry);
    return {
      name: nameOfKey(keyAt(this.#arena, entry), this.#origin),
      rrsets: decodeSets(this.#arena, entry),
      delegation: (flags & NodeFlag.DELEGATION) !== 0,
      occluded: (flags & NodeFlag.OCCLUDED) !== 0,
    };
  }
}
