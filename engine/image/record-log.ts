import { readU16, readU32, writeU16, writeU32 } from "../bytes.ts";
import { scratchSpace } from "../slabs.ts";
import { copyBytes, GrowingBytes } from "./growing-bytes.ts";
import { compareKeys, sortByKey } from "./key-sort.ts";
import { setIdOf } from "./node.ts";

/** Records as they arrive, with no object for each: u16 key length, key, u16 type, u32 TTL, u16 length, RDATA. */
export class RecordLog extends GrowingBytes {
  count = 0;

  add(key: Uint8Array, keyLength: number, type: number, ttl: number, rdata: Uint8Array, rdataLength: number): void {
    const record = this.extend(2 + keyLength + 8 + rdataLength);
    const { bytes } = this;
    const fields = record + 2 + keyLength;
    writeU16(bytes, record, keyLength);
    copyBytes(key, 0, keyLength, bytes, record + 2);
    writeU16(bytes, fields, type);
    writeU32(bytes, fields + 2, ttl);
    writeU16(bytes, fields + 6, rdataLength);
    copyBytes(rdata, 0, rdataLength, bytes, fields + 8);
    this.count++;
  }

  isAtApex(record: number): boolean {
    return readU16(this.bytes, record) === 0;
  }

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
    // Views of it are taken, which would give even the smallest array a buffer of its own.
    const { buffer, byteOffset } = scratchSpace.take(4 * this.count);
    const records = new Int32Array(buffer, byteOffset, this.count);
    for (let i = 1; i < records.length; i++) records[i] = this.endOf(records[i - 1]);
    sortByKey(this.bytes, records);
    return records;
  }
}
