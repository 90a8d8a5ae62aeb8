import { readU16 } from "../bytes.ts";
import { BESIDE_CNAME } from "../checks/mandatory.ts";
import { MAX_SET_BYTES, setBytes } from "../checks/set-size.ts";
import { KEY_TYPES, PROOF_TYPES, SIGNER_APEX_TYPES } from "../dnssec/rrsets.ts";
import { Draft } from "../image/draft.ts";
import type { PageHasher } from "../image/page.ts";
import type { Zone } from "../image/zone.ts";
import { equalNames } from "../name.ts";
import { InputError } from "../problem.ts";
import { Class, MAX_TTL, Rcode, Type } from "../protocol.ts";
import type { RRset } from "../record.ts";
import { checkRdata, flawOfRdata } from "../records/rdata.ts";
import { isMetaType } from "../records/types.ts";
import { isLaterSerial } from "../serial.ts";
import { readSoa } from "../soa.ts";
import type { Message, MessageRecord } from "../wire/message.ts";
import { checkPrerequisites } from "./prerequisites.ts";
import { demandInZone, describeSet, UpdateRefused } from "./refusal.ts";

const SINGLETONS: readonly number[] = [Type.SOA, Type.CNAME, Type.DNAME];

interface Updated {
  readonly zone: Zone;
  /** Why additions were passed over, which the RFC has no way to tell the client. */
  readonly skipped: string[];
}

/**
 * The zone after an UPDATE (RFC 2136 §3.2 to §3.4), or an UpdateRefused. The serial changes only if the update sets
 * it. With `signed`, the server signs the zone. With `sharesKeys`, other signers add and remove their keys (RFC 8901 §2.1.2).
 */
export function applyUpdate(
  zone: Zone,
  { answers: prerequisites, authorities: changes }: Pick<Message, "answers" | "authorities">,
  { signed, sharesKeys, hash }: { signed: boolean; sharesKeys?: boolean; hash: PageHasher },
): Updated {
  checkPrerequisites(zone, prerequisites);
  const isKept = (type: number): boolean => signed && !(sharesKeys && KEY_TYPES.includes(type));
  for (const change of changes) prescan(zone, change, isKept(change.type));
  const draft = new Draft(zone);
  const skipped: string[] = [];
  for (const change of changes) {
    if (change.class === Class.ANY) removeSets(draft, change, isKept(change.type));
    else if (change.class === Class.NONE) removeRecord(draft, change);
    else {
      const obstacle = obstacleTo(draft, change);
      if (obstacle === undefined) addRecord(draft, change);
      else skipped.push(`${describeSet(change)} is not added, since ${obstacle}`);
    }
  }
  return { zone: draft.finish(hash), skipped };
}

/** RFC 2136 §3.4.1. */
function prescan(zone: Zone, change: MessageRecord, signed: boolean): void {
  demandInZone(change.owner, zone.origin);
  if (!isWellFormed(change))
    throw new UpdateRefused(Rcode.FORMERR, `the change to ${describeSet(change)} is malformed`);
  if (signed && isSigners(zone, change)) {
    throw new UpdateRefused(Rcode.REFUSED, `${describeSet(change)} is kept by the signer; leave it out of the update`);
  }
}

function isWellFormed({ class: recordClass, type, ttl, rdata }: MessageRecord): boolean {
  if (recordClass === Class.ANY) return ttl === 0 && rdata.length === 0 && (type === Type.ANY || !isMetaType(type));
  if (isMetaType(type) || !(recordClass === Class.IN || (recordClass === Class.NONE && ttl === 0))) return false;
  try {
    // Malformed data that came in a zone file may be deleted, but an update adds none.
    if (recordClass === Class.NONE) flawOfRdata(type, rdata);
    else checkRdata(type, rdata);
    return true;
  } catch (error) {
    if (error instanceof InputError) return false;
    throw error;
  }
}

function isSigners({ origin }: Zone, { owner, type }: Pick<MessageRecord, "owner" | "type">): boolean {
  return PROOF_TYPES.includes(type) || (SIGNER_APEX_TYPES.includes(type) && equalNames(owner, origin));
}

/** RFC 2136 §3.4.2.2, RFC 6672 §5.2. */
function obstacleTo(draft: Draft, { owner, type, rdata }: MessageRecord): string | undefined {
  const types = draft.rrsets(owner).map((rrset) => rrset.type);
  if (type === Type.CNAME && types.some((other) => !BESIDE_CNAME.includes(other))) return "the name has other records";
  if (types.includes(Type.CNAME) && !BESIDE_CNAME.includes(type)) return "the name has a CNAME";
  if (type !== Type.SOA) return undefined;
  const soa = draft.rrset(owner, Type.SOA);
  if (soa === undefined) return "the name is not the apex";
  const { serial } = readSoa(soa.rdatas[0]);
  return isLaterSerial(readSoa(rdata).serial, serial) ? undefined : `its serial is not later than ${serial}`;
}

function addRecord(draft: Draft, record: MessageRecord): void {
  const { owner, type, ttl } = record;
  if (SINGLETONS.includes(type)) draft.removeRRset(owner, type);
  draft.add({ ...record, ttl: ttl > MAX_TTL ? 0 : ttl });
  const rdatas = draft.rrset(owner, type, coveredType(type, record.rdata))?.rdatas ?? [];
  if (setBytes(rdatas) > MAX_SET_BYTES) {
    throw new UpdateRefused(Rcode.REFUSED, `${describeSet(record)} would not fit in a message; delete old records`);
  }
}

/** RFC 2136 §3.4.2.3: the apex keeps its SOA and NS records. */
function removeSets(draft: Draft, { owner, type }: MessageRecord, signed: boolean): void {
  const atApex = equalNames(owner, draft.base.origin);
  const stays = (rrset: RRset): boolean =>
    (type !== Type.ANY && rrset.type !== type) ||
    (atApex && (rrset.type === Type.SOA || rrset.type === Type.NS)) ||
    (signed && isSigners(draft.base, { owner, type: rrset.type }));
  for (const rrset of [...draft.rrsets(owner), ...(draft.base.hashed.get(owner)?.rrsets ?? [])]) {
    if (!stays(rrset)) draft.removeRRset(owner, rrset.type, coveredType(rrset.type, rrset.rdatas[0]));
  }
}

/** RFC 2136 §3.4.2.4: the apex keeps its SOA and its last NS record. */
function removeRecord(draft: Draft, record: MessageRecord): void {
  const { owner, type } = record;
  const isLastNs =
    type === Type.NS && equalNames(owner, draft.base.origin) && draft.rrset(owner, type)?.rdatas.length === 1;
  if (type !== Type.SOA && !isLastNs) draft.remove(record);
}

function coveredType(type: number, rdata: Uint8Array): number {
  return type === Type.RRSIG ? readU16(rdata, 0) : 0;
}
