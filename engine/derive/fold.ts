// A derived zone: its own records, the records of subzones, and a PTR for each address of some forward zones.

import type { Address } from "../address.ts";
import { toHex } from "../bytes.ts";
import { PROOF_TYPES, SIGNER_APEX_TYPES } from "../dnssec/rrsets.ts";
import { ZoneBuilder } from "../image/builder.ts";
import type { NodeChange } from "../image/diff.ts";
import { changedNames } from "../image/diff.ts";
import { Draft } from "../image/draft.ts";
import type { ZoneNode } from "../image/node-tree.ts";
import type { PageHasher } from "../image/page.ts";
import type { Zone } from "../image/zone.ts";
import { recordsOf } from "../image/zone.ts";
import type { Name } from "../name.ts";
import { canonicalText, equalNames, isAtOrBelow, isWildcard, parseName } from "../name.ts";
import { Type } from "../protocol.ts";
import type { RRset } from "../record.ts";

export interface Source<Version = Zone> {
  /** "own" is there only to tell what has changed in the zone's own records. */
  readonly role: "own" | "subzone" | "forward";
  readonly contents: Version;
  /** The version that the derived zone has the records of, if any. */
  readonly folded: Version | undefined;
}

/** What makes a subzone a zone, and what only its own server could keep true. */
const APEX_TYPES: readonly number[] = [Type.SOA, Type.NS, Type.ZONEMD, ...SIGNER_APEX_TYPES];
const SINGLE_TYPES: readonly number[] = [Type.CNAME, Type.DNAME];
const DELEGATION_TYPES: readonly number[] = [Type.NS, Type.DS];
/** A subzone's ALIAS comes as the addresses that it has been resolved to. */
const UNFOLDED_TYPES: readonly number[] = [...PROOF_TYPES, Type.ALIAS];

interface Layers {
  readonly own: Zone;
  /** The outermost first. */
  readonly subzones: readonly Zone[];
  readonly forward: readonly Zone[];
}

/** A name that is to be worked out anew, and the names that may newly have its address. */
interface Touched {
  readonly owner: Name;
  readonly hosts: Name[];
}

/** The derived zone of the sources' contents, whatever was folded before. */
export function foldWhole(own: Zone, sources: readonly Source[], hash: PageHasher): Zone {
  const layers = layersOf(own, sources);
  const builder = new ZoneBuilder(own.origin);
  // The builder takes a record once, however often it comes.
  for (const zone of [own, ...layers.subzones]) {
    for (const { name } of zone.names) {
      for (const record of recordsOf({ name, rrsets: [...setsAt(name, layers).values()] })) builder.add(record);
    }
  }
  for (const zone of layers.forward) {
    for (const node of zone.names) {
      for (const { ttl, rdatas } of isWildcard(node.name) ? [] : addressSets(node)) {
        const owners = rdatas.map(reverseName).filter((owner) => isAtOrBelow(owner, own.origin));
        for (const owner of owners)
          if (!setsAt(owner, layers).has(Type.CNAME)) builder.add({ owner, type: Type.PTR, ttl, rdata: node.name });
      }
    }
  }
  const built = builder.finish(hash);
  const mixed = builder.mixedTtls.map(({ owner }) => ({ owner, hosts: [] }));
  return mixed.length === 0 ? built : rework(new Draft(built), mixed, layers, hash);
}

/** Brings `base` up to the sources' contents. Only the names that differ from what was folded are looked at. */
export function foldChanges(base: Zone, own: Zone, sources: readonly Source[], hash: PageHasher): Zone {
  const draft = new Draft(base);
  const lastOwn = sources.find(({ role }) => role === "own")?.folded;
  if (lastOwn) followApex(draft, lastOwn, own);
  return rework(draft, touchedBy(sources, base.origin), layersOf(own, sources), hash);
}

/** The signer's sets stay, and `rework` sees to the PTRs. */
function followApex(draft: Draft, before: Zone, after: Zone): void {
  const { origin } = after;
  const setsOf = (zone: Zone): RRset[] => zone.names.get(origin)?.rrsets.filter(({ type }) => type !== Type.PTR) ?? [];
  for (const { type } of setsOf(before)) draft.removeRRset(origin, type);
  for (const rrset of setsOf(after)) draft.setRRset(origin, rrset);
}

function layersOf(own: Zone, sources: readonly Source[]): Layers {
  const inRole = (role: Source["role"]): Zone[] =>
    sources.flatMap((source) => (source.role === role ? source.contents : []));
  return {
    own,
    subzones: inRole("subzone").sort((a, b) => a.origin.length - b.origin.length),
    forward: inRole("forward"),
  };
}

function rework(draft: Draft, touched: Iterable<Touched>, layers: Layers, hash: PageHasher): Zone {
  for (const { owner, hosts } of touched) {
    const wanted = setsAt(owner, layers);
    addPointers(wanted, owner, [...hosts, ...(draft.rrset(owner, Type.PTR)?.rdatas ?? [])], layers.forward);
    // The signer mends its own records, and the apex has no others that a source could change.
    const isOurs = (type: number): boolean =>
      equalNames(owner, layers.own.origin) ? type === Type.PTR : !PROOF_TYPES.includes(type);
    for (const { type } of draft.rrsets(owner)) if (isOurs(type) && !wanted.has(type)) draft.removeRRset(owner, type);
    for (const rrset of wanted.values()) if (isOurs(rrset.type)) draft.setRRset(owner, rrset);
  }
  return draft.finish(hash);
}

/** By type, without generated PTRs, and without signatures, which could not hold for the derived zone. */
function setsAt(owner: Name, { own, subzones }: Layers): Map<number, RRset> {
  const sets = new Map<number, RRset>();
  for (const rrset of own.names.get(owner)?.rrsets ?? [])
    if (!PROOF_TYPES.includes(rrset.type)) sets.set(rrset.type, rrset);
  for (const subzone of subzones) if (isAtOrBelow(owner, subzone.origin)) overlay(sets, owner, subzone);
  return sets;
}

export function* changesOf({ contents, folded }: Source): Generator<NodeChange> {
  if (folded) yield* changedNames(folded, contents);
  else for (const after of contents.names) yield { name: after.name, before: undefined, after };
}

function touchedBy(sources: readonly Source[], origin: Name): Iterable<Touched> {
  const touched = new Map<string, Touched>();
  const touch = (owner: Name): Touched => {
    const key = canonicalText(owner);
    const known = touched.get(key) ?? { owner, hosts: [] };
    touched.set(key, known);
    return known;
  };
  for (const source of sources) {
    for (const { name, before, after } of changesOf(source)) {
      if (source.role !== "forward") touch(name);
      else {
        const owners = [before, after].flatMap((node) =>
          addressSets(node).flatMap(({ rdatas }) => rdatas.map(reverseName)),
        );
        for (const owner of owners) if (isAtOrBelow(owner, origin)) touch(owner).hosts.push(name);
      }
    }
  }
  return touched.values();
}

/** As in Knot, a subzone's records join those that the zone above has there, such as glue. */
function overlay(wanted: Map<number, RRset>, owner: Name, subzone: Zone): void {
  const isApex = owner.length === subzone.origin.length;
  if (isApex) for (const type of DELEGATION_TYPES) wanted.delete(type);
  for (const rrset of subzone.names.get(owner)?.rrsets ?? []) {
    if (UNFOLDED_TYPES.includes(rrset.type) || (isApex && APEX_TYPES.includes(rrset.type))) continue;
    const above = SINGLE_TYPES.includes(rrset.type) ? undefined : wanted.get(rrset.type);
    wanted.set(rrset.type, above ? { ...rrset, rdatas: [...above.rdatas, ...rrset.rdatas] } : rrset);
  }
}

/** Those of `hosts` that have the owner's address join its PTR set, which gets the lowest of their TTLs. */
function addPointers(wanted: Map<number, RRset>, owner: Name, hosts: readonly Name[], forward: readonly Zone[]): void {
  // RFC 2317 §4: the address has been handed to another zone.
  if (wanted.has(Type.CNAME)) return;
  const written = wanted.get(Type.PTR);
  const rdatas = [...(written?.rdatas ?? [])];
  let ttl = written?.ttl ?? Infinity;
  for (const host of hosts) {
    // A wildcard is no host's name.
    if (isWildcard(host)) continue;
    const sets = forward.flatMap((zone) => (isAtOrBelow(host, zone.origin) ? addressSets(zone.names.get(host)) : []));
    for (const rrset of sets) {
      if (!rrset.rdatas.some((address) => equalNames(reverseName(address), owner))) continue;
      rdatas.push(host);
      ttl = Math.min(ttl, rrset.ttl);
    }
  }
  if (rdatas.length > 0) wanted.set(Type.PTR, { type: Type.PTR, ttl, rdatas });
}

function addressSets(node: ZoneNode | undefined): RRset[] {
  return node?.rrsets.filter(({ type }) => type === Type.A || type === Type.AAAA) ?? [];
}

/** RFC 1035 §3.5, RFC 3596 §2.5. */
function reverseName(address: Address): Name {
  const [parts, tree] = address.length === 4 ? [[...address], "in-addr"] : [[...toHex(address)], "ip6"];
  return parseName(`${parts.reverse().join(".")}.${tree}.arpa.`);
}
