import { equalBytes, toHex } from "../bytes.ts";
import { hashedName, memberBefore, readNsec3 } from "../dnssec/chain.ts";
import { equalSets } from "../dnssec/rrsets.ts";
import { changedHashes, changedNames, type NodeChange } from "../image/diff.ts";
import type { ZoneNode } from "../image/node-tree.ts";
import type { Zone } from "../image/zone.ts";
import { type Name, parentName } from "../name.ts";
import { Type } from "../protocol.ts";
import { belongsInNsecChain, DenialCheck } from "./denial.ts";
import { type Finding, finding } from "./finding.ts";
import type { SignatureCheck } from "./signatures.ts";

// Whether a zone that was signed elsewhere validates.

export interface Nodes {
  readonly names: Iterable<ZoneNode>;
  readonly hashed: Iterable<ZoneNode>;
}

export function* faultsAmong(
  nodes: Iterable<ZoneNode>,
  faultAt: (node: ZoneNode) => Finding | undefined,
): Generator<Finding> {
  for (const node of nodes) {
    const fault = faultAt(node);
    if (fault !== undefined) yield fault;
  }
}

/** Each name whose record in the chain is missing or wrong or, if there is none, the first broken NSEC3 link. */
export function chainFaults(zone: Zone, { names, hashed }: Nodes, limit: number): Finding[] {
  if (zone.rrset(zone.origin, Type.DNSKEY) === undefined) {
    return [finding(zone.origin, Type.SOA, "has no DNSKEY record", "sign the zone")];
  }
  const check = new DenialCheck(zone);
  const faults = [...faultsAmong(names, (node) => check.faultAtName(node)).take(limit)];
  if (faults.length > 0) return [...new Map(faults.map((fault) => [fault.cause, fault])).values()];
  return [...faultsAmong(hashed, (node) => check.faultAtHash(node)).take(1)];
}

/**
 * The faults of the chain or, if it has none, the first set without a good signature: signatures tend to fail all
 * alike. The apex comes last, so that a zone whose signatures have ended is faulted where kzonecheck faults it.
 */
export function dnssecFaults(zone: Zone, check: SignatureCheck, limit: number): Finding[] {
  const faults = chainFaults(zone, zone, limit);
  const names = (): Generator<ZoneNode> => zone.names.from(zone.origin);
  for (const nodes of [names().drop(1), zone.hashed, names().take(1)]) {
    if (faults.length === 0) faults.push(...faultsAmong(nodes, (node) => check.faultAt(node)).take(1));
  }
  return faults;
}

/**
 * The nodes where a change to a valid zone can have made a fault. Undefined if more than `limit` changed, or if the
 * fault could be anywhere.
 */
export function nodesAtRisk(
  before: Zone,
  zone: Zone,
  limit: number,
): { names: ZoneNode[]; hashed: ZoneNode[] } | undefined {
  const { origin } = zone;
  const isSame = (type: number): boolean => equalSets(before.rrset(origin, type), zone.rrset(origin, type));
  const nameChanges = Array.from(changedNames(before, zone).take(limit + 1));
  const hashChanges = Array.from(changedHashes(before, zone).take(limit + 1));
  if (nameChanges.length + hashChanges.length > limit || !isSame(Type.DNSKEY) || !isSame(Type.NSEC3PARAM))
    return undefined;

  const check = new DenialCheck(zone);
  const { parameters } = check;
  const names = new Map([[toHex(origin), origin]]);
  for (const { name } of nameChanges) {
    for (let above = name; !names.has(toHex(above)); above = parentName(above)) names.set(toHex(above), above);
  }
  const hashed = hashChanges.map(({ after }) => after);
  const linked: (ZoneNode | undefined)[] = [];
  if (parameters === undefined) {
    linked.push(...nameChanges.map(({ name }) => memberBefore(zone.names, name, belongsInNsecChain)));
  } else {
    const known = new Set(names.values().map((name) => toHex(hashedName(parameters, name, zone))));
    const old = new DenialCheck(before);
    if (hashChanges.some((change) => reachesOtherNames(change, known.has(toHex(change.name)), old, check)))
      return undefined;
    hashed.push(...hashChanges.map(({ name }) => memberBefore(zone.hashed, name, check.isInNsec3Chain)));
  }
  return {
    names: distinct([...names.values().map((name) => zone.names.get(name)), ...linked]),
    hashed: distinct(hashed),
  };
}

/** A hash cannot be undone, so there is no telling which names a new bitmap or the end of an opt-out concerns. */
function reachesOtherNames(change: NodeChange, isOfKnownName: boolean, old: DenialCheck, check: DenialCheck): boolean {
  const optsOut = (chain: DenialCheck, owner: Name): boolean => {
    const rdata = chain.nsec3Of(chain.coverOf(owner));
    return rdata !== undefined && readNsec3(rdata).optOut;
  };
  if (optsOut(old, change.name) && !optsOut(check, change.name)) return true;
  const [was, is] = [old.nsec3Of(change.before), check.nsec3Of(change.after)];
  return !isOfKnownName && !(was && is && equalBytes(readNsec3(was).bitmap, readNsec3(is).bitmap));
}

function distinct(nodes: readonly (ZoneNode | undefined)[]): ZoneNode[] {
  return [...new Map(nodes.filter((node) => node !== undefined).map((node) => [toHex(node.name), node])).values()];
}
