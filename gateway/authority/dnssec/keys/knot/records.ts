import { MAX_LABEL_LENGTH, MAX_NAME_LENGTH, type Name } from "../../../../../engine/name.ts";
import type { ResourceRecord } from "../../../../../engine/record.ts";
import { checkRdata } from "../../../../../engine/records/rdata.ts";
import { bytesAt } from "./lmdb.ts";

/** The uncompressed name at `start`. */
export function storedName(bytes: Buffer, start: number): Name {
  let end = start;
  for (let length = bytes.readUInt8(end); length > 0; length = bytes.readUInt8(end)) {
    end += length + 1;
    if (length > MAX_LABEL_LENGTH || end - start >= MAX_NAME_LENGTH) throw new RangeError("not a name");
  }
  return new Uint8Array(bytes.subarray(start, end + 1));
}

/** Knot stores a set as its owner, u16 type, u16 class, u16 count, and then u32 TTL, u16 length, RDATA for each. */
export function storedRecords(bytes: Buffer): ResourceRecord[] {
  const records: ResourceRecord[] = [];
  for (let at = 0; at < bytes.length; ) {
    const owner = storedName(bytes, at);
    const type = bytes.readUInt16BE(at + owner.length);
    let left = bytes.readUInt16BE(at + owner.length + 4);
    for (at += owner.length + 6; left > 0; left--) {
      const rdata = new Uint8Array(bytesAt(bytes, at + 6, bytes.readUInt16BE(at + 4)));
      checkRdata(type, rdata);
      records.push({ owner, type, ttl: bytes.readUInt32BE(at), rdata });
      at += 6 + rdata.length;
    }
  }
  return records;
}
