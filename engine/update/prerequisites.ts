import { toHex } from "../bytes.ts";
import type { Zone } from "../image/zone.ts";
import { formatName, type Name } from "../name.ts";
import { Class, Rcode, Type } from "../protocol.ts";
import { canonicalRdata } from "../records/rdata.ts";
import type { MessageRecord } from "../wire/message.ts";
import { demandInZone, describeSet, UpdateRefused } from "./refusal.ts";

/** Throws UpdateRefused for the first prerequisite that the zone does not meet (RFC 2136 §3.2). */
export function checkPrerequisites(zone: Zone, prerequisites: readonly MessageRecord[]): void {
  for (const record of prerequisites) {
    const byValue = record.class === Class.IN;
    const byPresence = (record.class === Class.ANY || record.class === Class.NONE) && record.rdata.length === 0;
    if (record.ttl !== 0 || !(byValue || byPresence)) {
      throw new UpdateRefused(Rcode.FORMERR, `the prerequisite about ${describeSet(record)} is malformed`);
    }
    demandInZone(record.owner, zone.origin);
    if (byPresence) checkPresence(zone, record);
  }
  const valued = prerequisites.filter((record) => record.class === Class.IN);
  for (const records of Map.groupBy(valued, (record) => describeSet(record).toLowerCase()).values()) {
    checkValue(zone, records);
  }
}

function checkPresence(zone: Zone, record: MessageRecord): void {
  const { owner, type } = record;
  const isAboutName = type === Type.ANY;
  const exists = isAboutName ? isInUse(zone, owner) : rdatasAt(zone, owner, type).length > 0;
  if (exists === (record.class === Class.ANY)) return;
  const [present, absent] = isAboutName ? [Rcode.YXDOMAIN, Rcode.NXDOMAIN] : [Rcode.YXRRSET, Rcode.NXRRSET];
  const subject = isAboutName ? formatName(owner) : describeSet(record);
  throw new UpdateRefused(
    exists ? present : absent,
    `a prerequisite is that ${subject} ${exists ? "is absent" : "exists"}`,
  );
}

/** RFC 2136 §3.2.3: the whole set must be equal, whatever its TTL. */
function checkValue(zone: Zone, records: readonly MessageRecord[]): void {
  const [{ owner, type }] = records;
  const wanted = new Set(records.map(({ rdata }) => toHex(canonicalRdata(type, rdata))));
  const found = rdatasAt(zone, owner, type);
  if (found.length === wanted.size && found.every((rdata) => wanted.has(toHex(rdata)))) return;
  throw new UpdateRefused(Rcode.NXRRSET, `a prerequisite is that ${describeSet(records[0])} has other records`);
}

/** RFC 2136 §2.4.4: an empty non-terminal is not in use. Nor is a name whose DNSSEC records are about to go. */
function isInUse(zone: Zone, name: Name): boolean {
  return zone.names.get(name)?.rrsets.some(({ type }) => type !== Type.RRSIG && type !== Type.NSEC) === true;
}

function rdatasAt(zone: Zone, name: Name, type: number): Uint8Array[] {
  const rrsets = (type === Type.NSEC3 ? zone.hashed : zone.names).get(name)?.rrsets ?? [];
  return rrsets.flatMap((rrset) => (rrset.type === type ? rrset.rdatas : []));
}
