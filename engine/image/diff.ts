import { compareBytes, equalBytes } from "../bytes.ts";
import type { Name } from "../name.ts";
import type { ResourceRecord, RRset } from "../record.ts";
import type { Arena } from "./arena.ts";
import { nodeBytes } from "./node.ts";
import type { NodeTree, ZoneNode } from "./node-tree.ts";
import { childAt, entryAt, entryCount, entryEnd, levelOf, valueAt } from "./page.ts";
import { idOf, type Zone } from "./zone.ts";

// Comparing two versions. Pages with the same id are passed over, so the cost follows the size of the change.

/** Walks the entries of a row of pages. */
class Row {
  readonly arena: Arena;
  readonly pages: readonly number[];
  #page = 0;
  #index = 0;

  constructor(arena: Arena, pages: readonly number[]) {
    this.arena = arena;
    this.pages = pages;
  }

  get level(): number {
    return this.pages.length === 0 ? 0 : levelOf(this.arena, this.pages[0]);
  }

  get done(): boolean {
    return this.#page === this.pages.length;
  }

  get entry(): number {
    return entryAt(this.arena, this.pages[this.#page], this.#index);
  }

  get end(): number {
    return entryEnd(this.arena, this.pages[this.#page], this.#index);
  }

  /** Steps past the entry and returns what it stands for: its child page, or in a leaf itself. */
  take(): number {
    const taken = this.level === 0 ? this.entry : childAt(this.arena, this.pages[this.#page], this.#index);
    this.skip();
    return taken;
  }

  skip(): void {
    if (++this.#index < entryCount(this.arena, this.pages[this.#page])) return;
    this.#index = 0;
    this.#page++;
  }
}

function compareRuns(a: Arena, aStart: number, aEnd: number, b: Arena, bStart: number, bEnd: number): number {
  for (let i = 0, shared = Math.min(aEnd - aStart, bEnd - bStart); i < shared; i++) {
    const difference = a.bytes[aStart + i] - b.bytes[bStart + i];
    if (difference !== 0) return difference;
  }
  return aEnd - aStart - (bEnd - bStart);
}

function* differences(a: Row, b: Row): Generator<[number, number]> {
  while (!a.done && !b.done) {
    const [x, y] = [a.entry, b.entry];
    const order = compareRuns(a.arena, x + 2, valueAt(a.arena, x), b.arena, y + 2, valueAt(b.arena, y));
    if (order === 0 && compareRuns(a.arena, x, a.end, b.arena, y, b.end) === 0) {
      a.skip();
      b.skip();
    } else {
      yield [order <= 0 ? a.take() : 0, order >= 0 ? b.take() : 0];
    }
  }
  while (!a.done) yield [a.take(), 0];
  while (!b.done) yield [0, b.take()];
}

/** The leaf entries that differ between two versions of a tree, as [old, new] with 0 for "absent", in key order. */
export function changedEntries(before: Zone, after: Zone, top: "namesTop" | "hashedTop"): Iterable<[number, number]> {
  const rowOf = ({ arena }: Zone, pages: number[]): Row => new Row(arena, pages.filter(Boolean));
  let a = rowOf(before, [before.layout[top]]);
  let b = rowOf(after, [after.layout[top]]);
  while (a.level > 0 || b.level > 0) {
    // The taller side goes down alone until the two are level.
    const [aDescends, bDescends] = [a.level >= b.level, b.level >= a.level];
    const pairs = [...differences(aDescends ? a : rowOf(before, []), bDescends ? b : rowOf(after, []))];
    const side = (which: number): number[] => pairs.map((pair) => pair[which]);
    if (aDescends) a = rowOf(before, side(0));
    if (bDescends) b = rowOf(after, side(1));
  }
  return differences(a, b);
}

/** A name that came, went, or whose records or place under a zone cut changed. */
export interface NodeChange {
  readonly name: Name;
  readonly before: ZoneNode | undefined;
  readonly after: ZoneNode | undefined;
}

function* changesAt(entries: Iterable<[number, number]>, oldTree: NodeTree, newTree: NodeTree): Generator<NodeChange> {
  for (const [oldEntry, newEntry] of entries) {
    const before = oldTree.nodeAt(oldEntry);
    const after = newTree.nodeAt(newEntry);
    const node = before ?? after;
    if (node) yield { name: node.name, before, after };
  }
}

/** In canonical order, without the NSEC3 chain. */
export function* changedNames(before: Zone, after: Zone): Generator<NodeChange> {
  const apexes: [number, number] = [before.layout.apex, after.layout.apex];
  if (!equalBytes(nodeBytes(before.arena, apexes[0]), nodeBytes(after.arena, apexes[1]))) {
    yield* changesAt([apexes], before.names, after.names);
  }
  yield* changesAt(changedEntries(before, after, "namesTop"), before.names, after.names);
}

export function changedHashes(before: Zone, after: Zone): Generator<NodeChange> {
  return changesAt(changedEntries(before, after, "hashedTop"), before.hashed, after.hashed);
}

export function sameRecords(a: Zone, b: Zone): boolean {
  if (a === b) return true;
  return changedNames(a, b).next().done === true && changedHashes(a, b).next().done === true;
}

/** The net change between two versions. A changed SOA is in both lists, and so is a set whose TTL changed. */
export interface Changeset {
  readonly removed: ResourceRecord[];
  readonly added: ResourceRecord[];
}

export function diffZones(before: Zone, after: Zone): Changeset {
  const changeset: Changeset = { removed: [], added: [] };
  for (const changes of [changedNames(before, after), changedHashes(before, after)]) {
    for (const change of changes) {
      const [old, next] = [change.before?.rrsets ?? [], change.after?.rrsets ?? []];
      collectMissing(change.name, old, next, changeset.removed);
      collectMissing(change.name, next, old, changeset.added);
    }
  }
  return changeset;
}

function collectMissing(owner: Name, rrsets: readonly RRset[], from: readonly RRset[], into: ResourceRecord[]): void {
  for (const rrset of rrsets) {
    const { type, ttl } = rrset;
    const others = from.find((other) => idOf(other) === idOf(rrset) && other.ttl === ttl)?.rdatas ?? [];
    let at = 0;
    for (const rdata of rrset.rdatas) {
      while (at < others.length && compareBytes(others[at], rdata) < 0) at++;
      if (at === others.length || !equalBytes(others[at], rdata)) into.push({ owner, type, ttl, rdata });
    }
  }
}
