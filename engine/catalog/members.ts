import { concatBytes } from "../bytes.ts";
import type { Zone } from "../image/zone.ts";
import { canonicalText, childName, equalNames, type Name, parentName, parseName } from "../name.ts";
import { InputError } from "../problem.ts";
import { Type } from "../protocol.ts";
import type { ResourceRecord } from "../record.ts";
import { soaRdata } from "../soa.ts";

// Catalog zones, version 2 (RFC 9432). Zone names are `canonicalText`.

export interface Member {
  /** Its label under `zones`. Another label makes it another zone, whose state starts afresh (§5.4). */
  readonly id: string;
  readonly groups: readonly string[];
  /** The catalog that may take it over (§4.3.1). */
  readonly heir?: string;
}

const VERSION = "2";
const NOWHERE = parseName("invalid.");
const STRING_BYTES = 255;
/** Refresh, retry, expire and minimum. */
const SOA_TIMERS = [3600, 600, 2 ** 31 - 2, 0];

/** By zone name. Throws for a broken catalog, none of which may be acted on (§5.1). */
export function readMembers(catalog: Zone): Map<string, Member> {
  const versions = catalog.rrset(childName("version", catalog.origin), Type.TXT)?.rdatas.map(textOf) ?? [];
  if (versions.length !== 1 || versions[0] !== VERSION) {
    throw new InputError({ cause: "it is not a catalog of version 2", fix: 'give it one record, version TXT "2"' });
  }
  const parent = childName("zones", catalog.origin);
  const members = new Map<string, Member>();
  const byId = new Map<string, { id: string; groups: string[]; heir?: string }>();
  const isMemberNode = (name: Name): boolean => name.length > parent.length && equalNames(parentName(name), parent);
  const idOf = (node: Name): string => canonicalText(node).slice(0, -canonicalText(parent).length - 1);
  // In canonical order, a member comes before its properties.
  for (const { name, rrsets } of catalog.names) {
    const data = (type: number): readonly Uint8Array[] => rrsets.find((set) => set.type === type)?.rdatas ?? [];
    if (isMemberNode(name)) {
      const zone = onlyTarget(name, data(Type.PTR));
      if (zone === undefined) continue;
      if (members.has(zone)) throw new InputError({ cause: `${zone} is listed twice`, fix: "remove one PTR record" });
      const member = { id: idOf(name), groups: [] };
      members.set(zone, member);
      byId.set(member.id, member);
    } else if (name.length > parent.length && isMemberNode(parentName(name))) {
      const member = byId.get(idOf(parentName(name)));
      const [property] = canonicalText(name).split(".");
      if (member && property === "group") member.groups = data(Type.TXT).map(textOf);
      if (member && property === "coo") member.heir = onlyTarget(name, data(Type.PTR));
    }
  }
  return members;
}

export function* catalogRecords(
  origin: Name,
  serial: number,
  members: ReadonlyMap<string, Member>,
): Generator<ResourceRecord> {
  const record = (owner: Name, type: number, rdata: Uint8Array): ResourceRecord => ({ owner, type, ttl: 0, rdata });
  yield record(origin, Type.SOA, soaRdata(NOWHERE, NOWHERE, [serial, ...SOA_TIMERS]));
  yield record(origin, Type.NS, NOWHERE);
  yield record(childName("version", origin), Type.TXT, txtOf(VERSION));
  const parent = childName("zones", origin);
  for (const [zone, { id, groups }] of members) {
    const node = parseName(id, parent);
    yield record(node, Type.PTR, parseName(zone));
    for (const group of groups) yield record(childName("group", node), Type.TXT, txtOf(group));
  }
}

/** §4.1, §4.3.1: more than one record breaks the catalog. */
function onlyTarget(owner: Name, targets: readonly Uint8Array[]): string | undefined {
  if (targets.length <= 1) return targets[0] && canonicalText(targets[0]);
  throw new InputError({ cause: `${canonicalText(owner)} has ${targets.length} PTR records`, fix: "keep one" });
}

function textOf(txt: Uint8Array): string {
  const strings: Uint8Array[] = [];
  for (let at = 0; at < txt.length; at += 1 + txt[at]) strings.push(txt.subarray(at + 1, at + 1 + txt[at]));
  return new TextDecoder().decode(concatBytes(strings));
}

function txtOf(text: string): Uint8Array {
  const bytes = new TextEncoder().encode(text);
  const parts: Uint8Array[] = [];
  for (let at = 0; at === 0 || at < bytes.length; at += STRING_BYTES) {
    const string = bytes.subarray(at, at + STRING_BYTES);
    parts.push(Uint8Array.of(string.length), string);
  }
  return concatBytes(parts);
}
