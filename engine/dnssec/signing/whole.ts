import { compareBytes } from "../../bytes.ts";
import { Arena } from "../../image/arena.ts";
import { ZoneBuilder } from "../../image/builder.ts";
import { GrowingBytes } from "../../image/growing-bytes.ts";
import { keyOf } from "../../image/key.ts";
import { NodeWriter } from "../../image/node.ts";
import type { ZoneNode } from "../../image/node-tree.ts";
import { type PageHasher, SLOT_BYTES } from "../../image/page.ts";
import { RECORD_OVERHEAD } from "../../image/placement.ts";
import { TreeWriter } from "../../image/tree-writer.ts";
import { Zone } from "../../image/zone.ts";
import type { Name } from "../../name.ts";
import { Type } from "../../protocol.ts";
import type { RRset } from "../../record.ts";
import { hashedName, hashOfOwner, writeNsec3 } from "../chain.ts";
import { nodesOf, type Range, rangesOf } from "../ranges.ts";
import { setOf } from "../rrsets.ts";
import type { NodeSigner } from "./node-signer.ts";
import type { Work } from "./rules.ts";
import { Tally } from "./signatures.ts";

// Signing a whole zone, whatever state it is in: lay out the work, sign the ranges in any order and on any thread,
// and join them.

interface Layout {
  /** A zone whose NSEC3 tree is the chain to sign. */
  readonly chain: Zone;
  readonly ranges: readonly Range[];
}

/** A range's nodes as leaf entries, ready to go into pages. */
export interface SignedRange extends Range, Tally {
  readonly entries: Uint8Array;
  readonly entryEnds: number[];
  readonly recordCount: number;
  readonly wireSize: number;
}

export interface SignedWhole {
  readonly zone: Zone;
  readonly ranges: readonly (Range & Tally)[];
}

/** All of it in this thread. */
export function* signWhole(signer: NodeSigner, hash: PageHasher): Work<SignedWhole> {
  const { chain, ranges } = yield* layOut(signer, hash);
  const signed: SignedRange[] = [];
  for (const range of ranges) signed.push(yield* signRange(signer, chain, range));
  return joinRanges(signer.zone.origin, signed, hash);
}

export function* layOut(signer: NodeSigner, hash: PageHasher): Work<Layout> {
  const { zone, rules } = signer;
  const names = rangesOf(zone, "names");
  if (rules.denial.kind === "nsec") return { chain: zone, ranges: names };
  const chain = yield* nsec3Chain(signer, hash);
  return { chain, ranges: [...names, ...rangesOf(chain, "hashed")] };
}

function* nsec3Chain(signer: NodeSigner, hash: PageHasher): Work<Zone> {
  const { zone } = signer;
  const { denial, denialTtl: ttl } = signer.rules;
  if (denial.kind !== "nsec3") return zone;
  const links: { owner: Name; bitmap: Uint8Array }[] = [];
  for (const node of zone.names) {
    const bitmap = signer.nsec3Bitmap(node);
    if (bitmap !== undefined) links.push({ owner: hashedName(denial.parameters, node.name, zone), bitmap });
    yield;
  }
  links.sort((a, b) => compareBytes(a.owner, b.owner));
  const builder = new ZoneBuilder(zone.origin);
  builder.add(zone.soaRecord);
  for (const [i, { owner, bitmap }] of links.entries()) {
    const nextHash = hashOfOwner(links[(i + 1) % links.length].owner);
    builder.add({ owner, type: Type.NSEC3, ttl, rdata: writeNsec3({ ...denial, nextHash, bitmap }) });
  }
  return builder.finish(hash);
}

export function* signRange(signer: NodeSigner, chain: Zone, range: Range): Work<SignedRange> {
  const writer = new RangeWriter(signer.zone.origin);
  const tally = new Tally();
  signer.signatures.tally = tally;
  const isHashed = range.tree === "hashed";
  const nodes = nodesOf(isHashed ? chain : signer.zone, range);
  const nsecOwners = isHashed ? [] : nodes.filter(signer.hasNsec);
  let passed = 0;
  for (const node of nodes) {
    if (node === nsecOwners[passed]) passed++;
    const rrsets = isHashed
      ? signer.hashedSetsAt(node.name, setOf(node, Type.NSEC3))
      : signer.setsAt(node, nsecOwners[passed]?.name);
    if (rrsets.length > 0 || (!isHashed && signer.exists(node))) writer.add(node, rrsets);
    yield;
  }
  const { entries, entryEnds, recordCount, wireSize } = writer;
  return { ...range, ...tally, entries: entries.bytes.slice(0, entries.length), entryEnds, recordCount, wireSize };
}

class RangeWriter {
  readonly entries = new GrowingBytes();
  readonly entryEnds: number[] = [];
  recordCount = 0;
  wireSize = 0;
  readonly #origin: Name;
  readonly #node = new NodeWriter();

  constructor(origin: Name) {
    this.#origin = origin;
  }

  add({ name, occluded }: ZoneNode, rrsets: readonly RRset[]): void {
    const node = this.#node;
    const key = keyOf(name, this.#origin);
    node.begin(key, 0, key.length, occluded);
    for (const { type, ttl, rdatas } of rrsets) {
      node.beginSet(type, ttl);
      for (const rdata of rdatas) {
        node.addRdata(rdata, 0, rdata.length);
        this.recordCount++;
        this.wireSize += name.length + RECORD_OVERHEAD + rdata.length;
      }
    }
    this.entries.append(node.bytes, 0, node.length);
    this.entryEnds.push(this.entries.length);
  }
}

/** Untouched memory is free, and the first changes then find room without the arena being copied. */
const ARENA_ROOM = 2;

/** `ranges` are in the order of the layout. */
export function joinRanges(origin: Name, ranges: readonly SignedRange[], hash: PageHasher): SignedWhole {
  const sum = (figure: (range: SignedRange) => number): number => ranges.reduce((all, one) => all + figure(one), 0);
  const arena = Arena.shared(
    ARENA_ROOM * sum(({ entries, entryEnds }) => entries.length + SLOT_BYTES * entryEnds.length),
  );
  const trees = { names: new TreeWriter(arena, hash), hashed: new TreeWriter(arena, hash) };
  let apex = 0;
  for (const { tree, entries, entryEnds } of ranges) {
    let start = 0;
    for (const end of entryEnds) {
      if (apex === 0) apex = arena.add(entries.subarray(start, end));
      else trees[tree].add(entries, start, end);
      start = end;
    }
  }
  const [namesTop, hashedTop] = [trees.names.finish(), trees.hashed.finish()];
  arena.settle();
  const size = {
    end: arena.end,
    recordCount: sum((range) => range.recordCount),
    wireSize: sum((range) => range.wireSize),
  };
  return {
    zone: new Zone(arena, { origin, apex, namesTop, hashedTop, ...size }),
    ranges: ranges.map(({ entries, entryEnds, ...range }) => range),
  };
}
