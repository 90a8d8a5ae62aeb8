import { compareBytes, equalBytes, readU32, writeU32 } from "../bytes.ts";
import { GrowingBytes } from "../image/growing-bytes.ts";
import { keyOf } from "../image/key.ts";
import { setId } from "../image/node.ts";
import type { ZoneNode } from "../image/node-tree.ts";
import { idOf, type Zone } from "../image/zone.ts";
import { Type } from "../protocol.ts";
import type { RRset } from "../record.ts";
import { withRecordsAt } from "./rrsig.ts";

// RFC 8976: a digest of the whole zone, kept at its apex.

const SIMPLE_SCHEME = 1;
const DIGEST_AT = 6;
const HASHES = { sha384: { code: 1, bytes: 48 }, sha512: { code: 2, bytes: 64 } };
const BYTES_PER_UPDATE = 64 * 1024;

export type ZonemdHash = keyof typeof HASHES;
type CreateHash = (name: ZonemdHash) => { update(bytes: Uint8Array): unknown; digest(): Uint8Array };

/** The hash that a ZONEMD record names, if both it and the scheme are known. */
export function hashOfZonemd(rdata: Uint8Array): ZonemdHash | undefined {
  const names = Object.keys(HASHES) as ZonemdHash[];
  return rdata[4] === SIMPLE_SCHEME ? names.find((name) => HASHES[name].code === rdata[5]) : undefined;
}

/** The zone's ZONEMD set with this digest. Without one it is a placeholder (RFC 8976 §3.1). */
export function zonemdSet(zone: Zone, hash: ZonemdHash, digest?: Uint8Array): RRset {
  const rdata = new Uint8Array(DIGEST_AT + HASHES[hash].bytes);
  writeU32(rdata, 0, zone.serial);
  rdata.set([SIMPLE_SCHEME, HASHES[hash].code, ...(digest ?? [])], 4);
  return { type: Type.ZONEMD, ttl: zone.soaRecord.ttl, rdatas: [rdata] };
}

/** RFC 8976 §3.3.1. */
export function digestZone(zone: Zone, name: ZonemdHash, createHash: CreateHash): Uint8Array {
  const hash = createHash(name);
  const waiting = new GrowingBytes();
  const flush = (): void => {
    hash.update(waiting.bytes.subarray(0, waiting.length));
    waiting.length = 0;
  };
  const leftOutAtApex = [setId(Type.ZONEMD), setId(Type.RRSIG, Type.ZONEMD)];
  for (const { name: owner, rrsets } of bothTreesInOrder(zone)) {
    for (const rrset of rrsets) {
      if (owner.length === zone.origin.length && leftOutAtApex.includes(idOf(rrset))) continue;
      const records = withRecordsAt(0, owner, rrset);
      waiting.append(records, 0, records.length);
    }
    if (waiting.length >= BYTES_PER_UPDATE) flush();
  }
  flush();
  return hash.digest();
}

function* bothTreesInOrder(zone: Zone): Generator<Pick<ZoneNode, "name" | "rrsets">> {
  const hashed = zone.hashed[Symbol.iterator]();
  let next = hashed.next();
  for (const node of zone.names) {
    let { rrsets } = node;
    for (; !next.done; next = hashed.next()) {
      const order = compareBytes(keyOf(next.value.name, zone.origin), keyOf(node.name, zone.origin));
      if (order > 0) break;
      if (order < 0) yield next.value;
      else rrsets = [...rrsets, ...next.value.rrsets].sort((a, b) => idOf(a) - idOf(b));
    }
    yield { name: node.name, rrsets };
  }
  for (; !next.done; next = hashed.next()) yield next.value;
}

/** RFC 8976 §4: why no ZONEMD record vouches for the zone, or undefined if one does. */
export function zonemdFault(zone: Zone, createHash: CreateHash): string | undefined {
  const rdatas = zone.rrset(zone.origin, Type.ZONEMD)?.rdatas;
  if (rdatas === undefined) return "has no ZONEMD record";
  let fault = "has no ZONEMD record of the SIMPLE scheme with SHA-384 or SHA-512";
  for (const [hash, [rdata, rival]] of Map.groupBy(rdatas, hashOfZonemd)) {
    if (hash === undefined) continue;
    const serial = readU32(rdata, 0);
    if (rival !== undefined) fault = "has several ZONEMD records of one scheme and hash";
    else if (serial !== zone.serial) fault = `has a ZONEMD record for serial ${serial}, not ${zone.serial}`;
    else if (equalBytes(rdata.subarray(DIGEST_AT), digestZone(zone, hash, createHash))) return undefined;
    else fault = "has a ZONEMD record that does not match the zone's records";
  }
  return fault;
}
