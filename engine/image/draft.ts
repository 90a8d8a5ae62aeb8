import { compareBytes, equalBytes } from "../bytes.ts";
import { isBelow, lowerName, type Name, parentName } from "../name.ts";
import type { ResourceRecord, RRset } from "../record.ts";
import { canonicalRdata } from "../records/rdata.ts";
import { keyOf } from "./key.ts";
import { flagsOf, isHashedSet, NodeWriter, nodeBytes, OCCLUDES, setId, setIdOf } from "./node.ts";
import type { PageHasher } from "./page.ts";
import { checkPlacement, RECORD_OVERHEAD } from "./placement.ts";
import { findEntry } from "./tree.ts";
import { type TreeEdit, TreeWriter } from "./tree-writer.ts";
import { idOf, Zone } from "./zone.ts";

interface DraftSet {
  readonly type: number;
  ttl: number;
  readonly rdatas: Uint8Array[];
}

interface DraftNode {
  readonly name: Name;
  readonly key: Uint8Array;
  /** The node in the base version, or 0. */
  readonly entry: number;
  rrsets: DraftSet[];
}

/** Nodes by their key as text, which sorts as the key does. */
type DraftNodes = Map<string, DraftNode>;

/** Changes on top of a zone version, which stays as it is. Reads see the changes made so far. */
export class Draft {
  readonly base: Zone;
  readonly #names: DraftNodes = new Map();
  readonly #hashed: DraftNodes = new Map();
  readonly #writer = new NodeWriter();
  #recordCount: number;
  #wireSize: number;

  constructor(base: Zone) {
    this.base = base;
    this.#recordCount = base.layout.recordCount;
    this.#wireSize = base.layout.wireSize;
  }

  /** The sets at a name of the zone, without NSEC3. Later changes to the name show through. */
  rrsets(name: Name): readonly RRset[] {
    return this.#node(name, false).rrsets;
  }

  rrset(name: Name, type: number, covered = 0): RRset | undefined {
    const id = setId(type, covered);
    return this.#node(name, isHashedSet(id)).rrsets.find((rrset) => idOf(rrset) === id);
  }

  /** Gives the whole set the record's TTL (RFC 2181 §5.2). False if the record was there. */
  add({ owner, type, ttl, rdata: given }: ResourceRecord): boolean {
    const rdata = canonicalRdata(type, given);
    const id = setIdOf(type, rdata);
    checkPlacement(owner, owner.length, id, this.base.origin);
    const node = this.#node(owner, isHashedSet(id));
    const rrset = node.rrsets.find((other) => idOf(other) === id);
    if (rrset === undefined) {
      node.rrsets = [...node.rrsets, { type, ttl, rdatas: [rdata] }].sort((a, b) => idOf(a) - idOf(b));
    } else {
      rrset.ttl = ttl;
      const at = positionOf(rdata, rrset.rdatas);
      if (at < rrset.rdatas.length && equalBytes(rrset.rdatas[at], rdata)) return false;
      rrset.rdatas.splice(at, 0, rdata);
    }
    this.#count(node, rdata, 1);
    return true;
  }

  /** Takes no notice of the TTL. False if there was no such record. */
  remove({ owner, type, rdata: given }: Omit<ResourceRecord, "ttl">): boolean {
    const rdata = canonicalRdata(type, given);
    const id = setIdOf(type, rdata);
    const node = this.#node(owner, isHashedSet(id));
    const rdatas = node.rrsets.find((rrset) => idOf(rrset) === id)?.rdatas ?? [];
    const at = positionOf(rdata, rdatas);
    if (at === rdatas.length || !equalBytes(rdatas[at], rdata)) return false;
    if (rdatas.length === 1) return this.#removeSet(node, id);
    rdatas.splice(at, 1);
    this.#count(node, rdata, -1);
    return true;
  }

  removeRRset(name: Name, type: number, covered = 0): boolean {
    const id = setId(type, covered);
    return this.#removeSet(this.#node(name, isHashedSet(id)), id);
  }

  /** Puts the set in place of the one of its kind. It must have a record. */
  setRRset(owner: Name, rrset: RRset): void {
    const id = idOf(rrset);
    this.#removeSet(this.#node(owner, isHashedSet(id)), id);
    for (const rdata of rrset.rdatas) this.add({ owner, type: rrset.type, ttl: rrset.ttl, rdata });
  }

  /** The changed version. Only pages with a change are written. */
  finish(hash: PageHasher): Zone {
    const { arena, layout } = this.base;
    this.#touchRelatives();
    const [apex, ...names] = this.#editsOfNames();
    const hashed = sorted(this.#hashed).map((node) => this.#edit(node, node.rrsets.length > 0, false));
    const rewrite = (top: number, edits: (TreeEdit | undefined)[]): number => {
      const changes = edits.filter((edit) => edit !== undefined);
      if (changes.length === 0) return top;
      const tree = new TreeWriter(arena, hash);
      tree.addEdited(top, changes);
      return tree.finish();
    };
    return new Zone(arena, {
      origin: layout.origin,
      apex: apex?.entry ? arena.add(apex.entry) : layout.apex,
      namesTop: rewrite(layout.namesTop, names),
      hashedTop: rewrite(layout.hashedTop, hashed),
      end: arena.end,
      recordCount: this.#recordCount,
      wireSize: this.#wireSize,
    });
  }

  #node(name: Name, hashed: boolean): DraftNode {
    const { base } = this;
    checkPlacement(name, name.length, 0, base.origin);
    const key = keyOf(name, base.origin);
    const nodes = hashed ? this.#hashed : this.#names;
    const text = textOf(key);
    let node = nodes.get(text);
    if (node === undefined) {
      const entry = hashed ? findEntry(base.arena, base.layout.hashedTop, key, key.length) : base.find(key, key.length);
      const rrsets = base.names.nodeAt(entry)?.rrsets.map((rrset) => ({ ...rrset, rdatas: [...rrset.rdatas] }));
      node = { name: lowerName(name), key, entry, rrsets: rrsets ?? [] };
      nodes.set(text, node);
    }
    return node;
  }

  #removeSet(node: DraftNode, id: number): boolean {
    const removed = node.rrsets.find((rrset) => idOf(rrset) === id);
    if (removed === undefined) return false;
    node.rrsets = node.rrsets.filter((rrset) => rrset !== removed);
    for (const rdata of removed.rdatas) this.#count(node, rdata, -1);
    return true;
  }

  #count(node: DraftNode, rdata: Uint8Array, sign: 1 | -1): void {
    this.#recordCount += sign;
    this.#wireSize += sign * (node.name.length + RECORD_OVERHEAD + rdata.length);
  }

  /** Ancestors may start or stop being empty non-terminals, and descendants of a new or lifted cut change flags. */
  #touchRelatives(): void {
    const { base } = this;
    this.#node(base.origin, false);
    // A Map's iterator also visits what is added on the way, which carries this up to the apex.
    for (const node of this.#names.values()) {
      if (node.key.length > 0) this.#node(parentName(node.name), false);
      if (node.entry === 0) continue;
      this.#write(node, false);
      if (!(this.#writer.flags & OCCLUDES) === !(flagsOf(base.arena, node.entry) & OCCLUDES)) continue;
      for (const { name } of base.names.subtree(node.name)) this.#node(name, false);
    }
  }

  /** One for each touched name, the apex first; undefined where nothing changed. */
  #editsOfNames(): (TreeEdit | undefined)[] {
    const nodes = sorted(this.#names);
    const kept = new Set<DraftNode>();
    let nextKept: DraftNode | undefined;
    for (const node of nodes.toReversed()) {
      const hasKeptChild = nextKept !== undefined && isBelow(nextKept.name, node.name);
      if (node.key.length === 0 || node.rrsets.length > 0 || hasKeptChild || this.#hasUntouchedDescendant(node)) {
        kept.add(node);
        nextKept = node;
      }
    }
    let cut: Name | undefined;
    return nodes.map((node) => {
      const occluded = cut !== undefined && isBelow(node.name, cut);
      const edit = this.#edit(node, kept.has(node), occluded);
      if (!occluded) cut = this.#writer.flags & OCCLUDES ? node.name : undefined;
      return edit;
    });
  }

  #hasUntouchedDescendant({ name, entry }: DraftNode): boolean {
    const { names, origin } = this.base;
    return entry !== 0 && names.subtree(name).some((node) => !this.#names.has(textOf(keyOf(node.name, origin))));
  }

  #edit(node: DraftNode, exists: boolean, occluded: boolean): TreeEdit | undefined {
    const { key, entry } = node;
    const written = this.#write(node, occluded);
    if (!exists) return entry === 0 ? undefined : { key, entry: undefined };
    return entry !== 0 && equalBytes(written, nodeBytes(this.base.arena, entry))
      ? undefined
      : { key, entry: written.slice() };
  }

  #write({ key, rrsets }: DraftNode, occluded: boolean): Uint8Array {
    const writer = this.#writer;
    writer.begin(key, 0, key.length, occluded);
    for (const { type, ttl, rdatas } of rrsets) {
      writer.beginSet(type, ttl);
      for (const rdata of rdatas) writer.addRdata(rdata, 0, rdata.length);
    }
    return writer.bytes.subarray(0, writer.length);
  }
}

function textOf(key: Uint8Array): string {
  return Reflect.apply(String.fromCharCode, undefined, key);
}

function sorted(nodes: DraftNodes): DraftNode[] {
  return [...nodes].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, node]) => node);
}

/** The index of the first of the sorted `rdatas` that does not sort before `rdata`. */
function positionOf(rdata: Uint8Array, rdatas: readonly Uint8Array[]): number {
  let low = 0;
  for (let high = rdatas.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (compareBytes(rdatas[middle], rdata) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}
