import { equalBytes } from "../bytes.ts";
import { lowerName, type Name, nameLengthAt } from "../name.ts";
import { Type } from "../protocol.ts";
import type { RecordSink, ResourceRecord } from "../record.ts";
import { lowerRdataInPlace } from "../records/rdata.ts";
import { Arena } from "./arena.ts";
import { ImageWriter, type MixedTtl } from "./image-writer.ts";
import { SearchKey } from "./key.ts";
import { compareKeys } from "./key-sort.ts";
import { isHashedSet, setIdOf } from "./node.ts";
import type { PageHasher } from "./page.ts";
import { checkPlacement } from "./placement.ts";
import { RecordLog } from "./record-log.ts";
import type { Zone } from "./zone.ts";

/** What a name's slot, node header and set header add to a logged record, with a little to spare. */
const IMAGE_BYTES_PER_RECORD = 20;
const key = new SearchKey();

/** How far the pages are written before the last record has come. */
interface Ahead {
  readonly writer: ImageWriter;
  /** A transfer has records of the apex at both ends, so these wait. */
  readonly apex: number[];
  /** The first record of the name that is to be written next. */
  from: number;
}

/** Makes a zone from all its records, given in any order. Repeated records count once. */
export class ZoneBuilder implements RecordSink {
  /** The sets whose records came with different TTLs. Each takes the last one given, as in Knot. */
  mixedTtls: readonly MixedTtl[] = [];
  readonly #origin: Name;
  readonly #names: RecordLog;
  readonly #hashed = new RecordLog();
  #ahead: Ahead | "out of order" | undefined;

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
    log.add(key.bytes, key.length, type, ttl, rdata, rdataLength);
    lowerRdataInPlace(type, log.bytes, log.length - rdataLength, log.length);
  }

  /**
   * Writes the pages for the records so far, if those came in canonical order, as a transfer's mostly do. That leaves
   * less for `finish`, which gives the same zone either way.
   */
  writeAhead(hash: PageHasher): void {
    if (this.#ahead === "out of order") return;
    const ahead = this.#ahead ?? {
      writer: new ImageWriter(this.#origin, Arena.shared(this.#names.bytes.length), hash),
      apex: [],
      from: 0,
    };
    this.#ahead = writeInOrder(this.#names, ahead, false) ? ahead : "out of order";
  }

  finish(hash: PageHasher, newArena = Arena.shared): Zone {
    const [names, hashed, ahead] = [this.#names, this.#hashed, this.#ahead];
    const size = names.length + hashed.length + IMAGE_BYTES_PER_RECORD * (names.count + hashed.count + 2);
    const isAhead = typeof ahead === "object" && writeInOrder(names, ahead, true);
    const writer = isAhead ? ahead.writer : new ImageWriter(this.#origin, newArena(size), hash);
    const records = isAhead ? Int32Array.from(ahead.apex) : names.sortedByKey();
    let apexEnd = 0;
    while (apexEnd < records.length && names.isAtApex(records[apexEnd])) apexEnd++;
    const apex = writer.writeApex(names, records.subarray(0, apexEnd));
    writer.writeNames(names, records.subarray(apexEnd));
    this.mixedTtls = writer.mixedTtls;
    return writer.finish(apex, hashed);
  }
}

/** False if the records are out of order. The last name may have more to come, and is left unless the log `isWhole`. */
function writeInOrder(log: RecordLog, ahead: Ahead, isWhole: boolean): boolean {
  const records: number[] = [];
  let lastName = 0;
  for (let record = ahead.from; record < log.length; record = log.endOf(record)) {
    if (log.isAtApex(record)) {
      // It would hide the names that are written already.
      if (log.typeOf(record) === Type.DNAME) return false;
      if (record > (ahead.apex.at(-1) ?? -1)) ahead.apex.push(record);
      continue;
    }
    const order = records.length === 0 ? -1 : compareKeys(log.bytes, records[records.length - 1], record);
    if (order > 0) return false;
    if (order < 0) lastName = records.length;
    records.push(record);
  }
  ahead.from = records[lastName] ?? log.length;
  if (!isWhole) records.length = lastName;
  ahead.writer.writeNames(log, new Int32Array(records));
  return true;
}
