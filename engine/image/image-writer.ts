import { readU16 } from "../bytes.ts";
import type { Name } from "../name.ts";
import type { Arena } from "./arena.ts";
import { nameOfKey, relativeLengthOfKey } from "./key.ts";
import { compareKeys } from "./key-sort.ts";
import { NodeWriter, OCCLUDES } from "./node.ts";
import type { PageHasher } from "./page.ts";
import { RECORD_OVERHEAD } from "./placement.ts";
import type { RecordLog } from "./record-log.ts";
import { TreeWriter } from "./tree-writer.ts";
import { Zone } from "./zone.ts";

export interface MixedTtl {
  readonly owner: Name;
  readonly type: number;
  readonly ttl: number;
}

/** Turns logged records, given in the order of their keys, into a zone's pages. */
export class ImageWriter {
  readonly mixedTtls: MixedTtl[] = [];
  readonly #origin: Name;
  readonly #arena: Arena;
  readonly #hash: PageHasher;
  readonly #node = new NodeWriter();
  #tree: TreeWriter;
  /** Where the key of the last name lies in its log, and its length. */
  #previous = 0;
  #previousLength = 0;
  /** The key length of the cut that we are under, or -1. */
  #cutLength = -1;
  #recordCount = 0;
  #wireSize = 0;

  constructor(origin: Name, arena: Arena, hash: PageHasher) {
    this.#origin = origin;
    this.#arena = arena;
    this.#hash = hash;
    this.#tree = new TreeWriter(arena, hash);
  }

  /** Gives its entry. If it has a DNAME, this must come before the other names. */
  writeApex(log: RecordLog, records: Int32Array): number {
    this.#node.begin(log.bytes, 0, 0, false);
    this.#writeSets(log, records, 0, records.length);
    if (this.#node.flags & OCCLUDES) this.#cutLength = 0;
    return this.#arena.add(this.#node.bytes.subarray(0, this.#node.length));
  }

  /** Adds to the open tree. All records of a name come in one call. */
  writeNames(log: RecordLog, records: Int32Array): void {
    const { bytes } = log;
    const node = this.#node;
    for (let first = 0, end = 0; first < records.length; first = end) {
      for (end++; end < records.length && compareKeys(bytes, records[first], records[end]) === 0; ) end++;
      const start = records[first] + 2;
      const length = readU16(bytes, start - 2);
      let shared = 0;
      while (shared < this.#previousLength && bytes[this.#previous + shared] === bytes[start + shared]) shared++;
      if (shared < this.#cutLength) this.#cutLength = -1;
      // Each ancestor that the name before does not have is new, and has no records: an empty non-terminal.
      for (let at = shared; at < length; at++) {
        if (bytes[start + at] !== 0) continue;
        node.begin(bytes, start, start + at + 1, this.#cutLength >= 0);
        if (at === length - 1) this.#writeSets(log, records, first, end);
        this.#tree.add(node.bytes, 0, node.length);
      }
      if (this.#cutLength < 0 && node.flags & OCCLUDES) this.#cutLength = length;
      this.#previous = start;
      this.#previousLength = length;
    }
  }

  /** Ends the tree of names, and adds that of the NSEC3 records. */
  finish(apex: number, hashed: RecordLog): Zone {
    const arena = this.#arena;
    const namesTop = this.#tree.finish();
    this.#tree = new TreeWriter(arena, this.#hash);
    this.#previousLength = 0;
    this.#cutLength = -1;
    this.writeNames(hashed, hashed.sortedByKey());
    const hashedTop = this.#tree.finish();
    arena.settle();
    const [origin, recordCount, wireSize] = [this.#origin, this.#recordCount, this.#wireSize];
    return new Zone(arena, { origin, apex, namesTop, hashedTop, end: arena.end, recordCount, wireSize });
  }

  /** Writes `records[start..end]`, which share an owner, into the open node. */
  #writeSets(log: RecordLog, records: Int32Array, start: number, end: number): void {
    log.sortBySet(records, start, end);
    const ownerLength = start < end ? this.#ownerLength(log, records[start]) : 0;
    for (let first = start, last = start; first < end; first = last) {
      const id = log.setOf(records[first]);
      let newest = records[first];
      let mixed = false;
      for (last++; last < end && log.setOf(records[last]) === id; last++) {
        mixed ||= log.ttlOf(records[last]) !== log.ttlOf(newest);
        newest = Math.max(newest, records[last]);
      }
      const type = log.typeOf(newest);
      const ttl = log.ttlOf(newest);
      if (mixed) {
        this.mixedTtls.push({
          owner: nameOfKey(log.bytes.subarray(newest + 2, log.fieldsOf(newest)), this.#origin),
          type,
          ttl,
        });
      }
      this.#node.beginSet(type, ttl);
      for (let i = first; i < last; i++) {
        if (i > first && log.compareRdata(records[i - 1], records[i]) === 0) continue;
        const rdata = log.rdataOf(records[i]);
        const rdataEnd = log.endOf(records[i]);
        this.#node.addRdata(log.bytes, rdata, rdataEnd);
        this.#recordCount++;
        this.#wireSize += ownerLength + RECORD_OVERHEAD + rdataEnd - rdata;
      }
    }
  }

  #ownerLength(log: RecordLog, record: number): number {
    return relativeLengthOfKey(log.bytes, record + 2, log.fieldsOf(record)) + this.#origin.length;
  }
}
