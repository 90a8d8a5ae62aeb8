import { equalBytes, readU16, readU32, writeU16, writeU32 } from "../bytes.ts";
import { lowerName, type Name, nameLengthAt } from "../name.ts";
import type { RecordSink, ResourceRecord } from "../record.ts";
import { lowerRdataInPlace } from "../records/rdata.ts";
import { Arena } from "./arena.ts";
import { GrowingBytes } from "./growing-bytes.ts";
import { nameOfKey, relativeLengthOfKey, SearchKey } from "./key.ts";
import { compareKeys, sortByKey } from "./key-sort.ts";
import { isHashedSet, NodeWriter, OCCLUDES, setIdOf } from "./node.ts";
import type { PageHasher } from "./page.ts";
import { checkPlacement, RECORD_OVERHEAD } from "./placement.ts";
import { TreeWriter } from "./tree-writer.ts";
import { Zone } from "./zone.ts";

/** What a name's slot, node header and set header add to a logged record, with a little to spare. */
const IMAGE_BYTES_PER_RECORD = 20;
const key = new SearchKey();

/** Records as they arrive, with no object for each: u16 key length, key, u16 type, u32 TTL, u16 length, RDATA. */
class RecordLog extends GrowingBytes {
  count = 0;

  fieldsOf(record: number): number {
    return record + 2 + readU16(this.bytes, record);
  }

  rdataOf(record: number): number {
    return this.fieldsOf(record) + 8;
  }

  endOf(record: number): number {
    const rdata = this.rdataOf(record);
    return rdata + readU16(this.bytes, rdata - 2);
  }

  typeOf(record: number): number {
    return readU16(this.bytes, this.fieldsOf(record));
  }

  ttlOf(record: number): number {
    return readU32(this.bytes, this.fieldsOf(record) + 2);
  }

  setOf(record: number): number {
    return setIdOf(this.typeOf(record), this.bytes, this.rdataOf(record));
  }

  /** RDATA has a length in front, as a key does, and sorts as one. */
  compareRdata(a: number, b: number): number {
    return compareKeys(this.bytes, this.rdataOf(a) - 2, this.rdataOf(b) - 2);
  }

  /** Most names have few records, and in order, which is quicker to see than to bring about. */
  sortBySet(records: Int32Array, start: number, end: number): void {
    let at = start + 1;
    while (at < end && this.#compareInNode(records[at - 1], records[at]) <= 0) at++;
    if (at < end) records.subarray(start, end).sort((a, b) => this.#compareInNode(a, b));
  }

  #compareInNode(a: number, b: number): number {
    return this.setOf(a) - this.setOf(b) || this.compareRdata(a, b);
  }

  sortedByKey(): Int32Array {
    const records = new Int32Array(this.count);
    for (let i = 1; i < records.length; i++) records[i] = this.endOf(records[i - 1]);
    sortByKey(this.bytes, records);
    return records;
  }
}

/** Makes a zone from all its records, given in any order. Repeated records count once. */
export class ZoneBuilder implements RecordSink {
  /** The sets whose records came with different TTLs. Each takes the last one given, as in Knot. */
  readonly mixedTtls: { owner: Name; type: number; ttl: number }[] = [];
  readonly #origin: Name;
  readonly #names: RecordLog;
  readonly #hashed = new RecordLog();
  readonly #node = new NodeWriter();
  #recordCount = 0;
  #wireSize = 0;

  /** `expectedBytes` is a guess at what the records take, which saves copying them as they come. */
  constructor(origin: Name, expectedBytes?: number) {
    this.#names = new RecordLog(expectedBytes);
    const lower = lowerName(origin);
    // With many small zones, a copy of the name for each adds up.
    this.#origin = equalBytes(lower, origin) ? origin : lower;
  }

  add({ owner, type, ttl, rdata }: ResourceRecord): void {
    this.addFrom(owner, type, ttl, rdata, rdata.length);
  }

  addFrom(owner: Uint8Array, type: number, ttl: number, rdata: Uint8Array, rdataLength: number): void {
    const ownerLength = nameLengthAt(owner, 0);
    const id = setIdOf(type, rdata);
    checkPlacement(owner, ownerLength, id, this.#origin);
    key.set(owner, ownerLength, this.#origin.length);
    const log = isHashedSet(id) ? this.#hashed : this.#names;
    log.appendU16(key.length);
    log.append(key.bytes, 0, key.length);
    const fields = log.extend(8);
    writeU16(log.bytes, fields, type);
    writeU32(log.bytes, fields + 2, ttl);
    writeU16(log.bytes, fields + 6, rdataLength);
    log.append(rdata, 0, rdataLength);
    lowerRdataInPlace(type, log.bytes, log.length - rdataLength, log.length);
    log.count++;
  }

  finish(hash: PageHasher, newArena = Arena.shared): Zone {
    const [names, hashed] = [this.#names, this.#hashed];
    const arena = newArena(names.length + hashed.length + IMAGE_BYTES_PER_RECORD * (names.count + hashed.count + 2));
    const records = names.sortedByKey();
    let apexEnd = 0;
    while (apexEnd < records.length && readU16(names.bytes, records[apexEnd]) === 0) apexEnd++;
    this.#node.begin(names.bytes, 0, 0, false);
    this.#writeSets(names, records, 0, apexEnd);
    const apex = arena.add(this.#node.bytes.subarray(0, this.#node.length));
    const apexOccludes = (this.#node.flags & OCCLUDES) !== 0;
    const namesTop = this.#writeTree(new TreeWriter(arena, hash), names, records.subarray(apexEnd), apexOccludes);
    const hashedTop = this.#writeTree(new TreeWriter(arena, hash), hashed, hashed.sortedByKey(), false);
    arena.settle();
    const [origin, recordCount, wireSize] = [this.#origin, this.#recordCount, this.#wireSize];
    return new Zone(arena, { origin, apex, namesTop, hashedTop, end: arena.end, recordCount, wireSize });
  }

  #writeTree(tree: TreeWriter, log: RecordLog, records: Int32Array, apexOccludes: boolean): number {
    const { bytes } = log;
    const node = this.#node;
    let previous = 0;
    let previousLength = 0;
    /** The key length of the cut that we are under, or -1. */
    let cutLength = apexOccludes ? 0 : -1;
    for (let first = 0, end = 0; first < records.length; first = end) {
      for (end++; end < records.length && compareKeys(bytes, records[first], records[end]) === 0; ) end++;
      const start = records[first] + 2;
      const length = readU16(bytes, start - 2);
      let shared = 0;
      while (shared < previousLength && bytes[previous + shared] === bytes[start + shared]) shared++;
      if (shared < cutLength) cutLength = -1;
      // Each ancestor that the name before does not have is new, and has no records: an empty non-terminal.
      for (let at = shared; at < length; at++) {
        if (bytes[start + at] !== 0) continue;
        node.begin(bytes, start, start + at + 1, cutLength >= 0);
        if (at === length - 1) this.#writeSets(log, records, first, end);
        tree.add(node.bytes, 0, node.length);
      }
      if (cutLength < 0 && node.flags & OCCLUDES) cutLength = length;
      previous = start;
      previousLength = length;
    }
    return tree.finish();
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
