import { crc32 } from "node:zlib";
import { readU16, readU32, writeU32 } from "../../../engine/bytes.ts";
import { type Changeset, changedEntries, diffZones } from "../../../engine/image/diff.ts";
import { Draft } from "../../../engine/image/draft.ts";
import { GrowingBytes } from "../../../engine/image/growing-bytes.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { nameAt } from "../../../engine/name.ts";
import { Type } from "../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../engine/record.ts";
import { DamagedData } from "../../platform/system-error.ts";
import { hashPage } from "../../zone/page-hash.ts";

// One change, as the journal stores it. Numbers are big-endian.
//
//   change  u32 CRC-32 of the rest, u32 number of removed records, the removed records, the added records
//   record  owner, u16 type, u32 TTL, u16 RDATA length, RDATA
//
// Each of the two lists starts with its SOA, as in IXFR (RFC 1995 §4).

const CHECKSUM_BYTES = 4;
const HEADER_BYTES = 8;
const FIELD_BYTES = 8;

export function damaged(cause: string): DamagedData {
  return new DamagedData({ cause, fix: "restore a backup" });
}

/** Undefined when it would take more than `limit` bytes. */
export function encodeChange(before: Zone, after: Zone, limit: number): Uint8Array | undefined {
  const { removed, added } = diffZones(before, after);
  const out = new GrowingBytes();
  out.extend(CHECKSUM_BYTES);
  const lists = [soaFirst(before, removed), soaFirst(after, added)];
  out.appendU32(lists[0].length);
  for (const { owner, type, ttl, rdata } of lists.flat()) {
    out.append(owner, 0, owner.length);
    out.appendU16(type);
    out.appendU32(ttl);
    out.appendU16(rdata.length);
    out.append(rdata, 0, rdata.length);
    if (out.length > limit) return undefined;
  }
  const bytes = out.bytes.slice(0, out.length);
  writeU32(bytes, 0, crc32(bytes.subarray(CHECKSUM_BYTES)));
  return bytes;
}

function soaFirst(zone: Zone, records: readonly ResourceRecord[]): ResourceRecord[] {
  return [zone.soaRecord, ...records.filter(({ type }) => type !== Type.SOA)];
}

export function isIntact(change: Uint8Array): boolean {
  return change.length > HEADER_BYTES && readU32(change, 0) === crc32(change.subarray(CHECKSUM_BYTES));
}

export function decodeChange(change: Uint8Array): Changeset {
  const changeset: Changeset = { removed: [], added: [] };
  for (const [list, record] of recordsOfChange(change)) changeset[list].push(record);
  return changeset;
}

export function* recordsOfChange(change: Uint8Array): Generator<[keyof Changeset, ResourceRecord]> {
  if (!isIntact(change)) throw damaged("a change fails its checksum");
  let removedLeft = readU32(change, CHECKSUM_BYTES);
  for (let at = HEADER_BYTES; at < change.length; ) {
    const owner = nameAt(change, at);
    const fields = at + owner.length;
    at = fields + FIELD_BYTES + readU16(change, fields + 6);
    const rdata = change.subarray(fields + FIELD_BYTES, at);
    const record = { owner, type: readU16(change, fields), ttl: readU32(change, fields + 2), rdata };
    yield [removedLeft-- > 0 ? "removed" : "added", record];
  }
}

export function replay(zone: Zone, changes: readonly Uint8Array[]): Zone {
  if (changes.length === 0) return zone;
  const draft = new Draft(zone);
  for (const change of changes) {
    const { removed, added } = decodeChange(change);
    const fits = removed.every((record) => draft.remove(record)) && added.every((record) => draft.add(record));
    if (!fits) throw damaged("a change does not fit the version before it");
  }
  return draft.finish(hashPage);
}

/** Costs no more than looking at `count` names. */
export function changesMoreNamesThan(count: number, before: Zone, after: Zone): boolean {
  let seen = 0;
  for (const tree of ["namesTop", "hashedTop"] as const) {
    for (const _ of changedEntries(before, after, tree)) if (++seen > count) return true;
  }
  return false;
}
