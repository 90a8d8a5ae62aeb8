import { compareBytes, readU16, toHex } from "../../bytes.ts";
import { changedHashes, changedNames } from "../../image/diff.ts";
import { Draft } from "../../image/draft.ts";
import type { ZoneNode } from "../../image/node-tree.ts";
import type { PageHasher } from "../../image/page.ts";
import { idOf, type Zone } from "../../image/zone.ts";
import { type Name, parentName } from "../../name.ts";
import { Type } from "../../protocol.ts";
import type { RRset } from "../../record.ts";
import { hashedName, hashOfOwner, memberAfter, memberBefore, readNsec3, writeNsec3 } from "../chain.ts";
import { equalSets, setOf } from "../rrsets.ts";
import type { NodeSigner } from "./node-signer.ts";
import type { Denial, Work } from "./rules.ts";

// Signing a few names of a zone whose other names are signed as they should be.

/** The names that differ, or undefined if there are more than `limit` or someone has been at the NSEC3 chain. */
export function fewChangedNames(before: Zone, after: Zone, limit: number): Name[] | undefined {
  if (!changedHashes(before, after).next().done) return undefined;
  const names = Array.from(changedNames(before, after).take(limit + 1), ({ name }) => name);
  return names.length > limit ? undefined : names;
}

/** Puts right the names, their links in the chain, and the apex. Returns the same zone if all was right. */
export function* signNames(signer: NodeSigner, changed: readonly Name[], hash: PageHasher): Work<Zone> {
  const { zone, rules } = signer;
  const edits = new Edits(zone);
  const names = withRelatives(signer, changed);
  for (const name of names) {
    const node = zone.names.get(name);
    if (node !== undefined) edits.put(name, node, signer.setsAt(node));
    yield;
  }
  if (rules.denial.kind === "nsec3") yield* relinkNsec3(signer, rules.denial, names, edits);
  return edits.finish(hash);
}

/** Replaces the signatures that are due at nodes of one tree, where nothing else has changed. */
export function* refreshNodes(signer: NodeSigner, nodes: readonly ZoneNode[], hash: PageHasher): Work<Zone> {
  const edits = new Edits(signer.zone);
  for (const node of nodes) {
    const nsec3 = setOf(node, Type.NSEC3);
    edits.put(node.name, node, nsec3 ? signer.hashedSetsAt(node.name, nsec3) : signer.setsAt(node));
    yield;
  }
  return edits.finish(hash);
}

/** Signs one of the sets that `NodeSigner` leaves until the serial is settled, if the apex has it. */
export function signApexSet({ zone, previous, signatures }: NodeSigner, type: number, hash: PageHasher): Zone {
  const { origin: name } = zone;
  const own = zone.names.get(name);
  const rrset = setOf(own, type);
  const wanted = rrset && signatures.over(rrset, { name, own, previous: previous?.names.get(name) });
  if (wanted === undefined) return zone;
  const edits = new Edits(zone);
  edits.put(name, { rrsets: own?.rrsets.filter((other) => idOf(other) === idOf(wanted)) ?? [] }, [wanted]);
  return edits.finish(hash);
}

/** An ancestor may stop being an empty non-terminal, and the NSEC before a name may point elsewhere now. */
function withRelatives({ zone, rules, hasNsec }: NodeSigner, changed: readonly Name[]): Name[] {
  const names = new Map([[toHex(zone.origin), zone.origin]]);
  for (const name of changed) {
    for (let above = name; !names.has(toHex(above)); above = parentName(above)) names.set(toHex(above), above);
  }
  // The way back ends at another changed name too, which looks further back for itself.
  const changedKeys = new Set(changed.map(toHex));
  for (const name of rules.denial.kind === "nsec" ? changed : []) {
    const before = memberBefore(zone.names, name, (node) => hasNsec(node) || changedKeys.has(toHex(node.name)));
    if (before !== undefined) names.set(toHex(before.name), before.name);
  }
  return [...names.values()];
}

interface Link {
  readonly owner: Name;
  /** Undefined for a record that is only there to be pointed at. */
  readonly bitmap: Uint8Array | undefined;
}

/** Sorts the names' new records in among their nearest neighbours that stay, and links each to the one after it. */
function* relinkNsec3(
  signer: NodeSigner,
  denial: Extract<Denial, { kind: "nsec3" }>,
  names: readonly Name[],
  edits: Edits,
): Work<void> {
  const { zone, rules } = signer;
  const { hashed } = zone;
  const touched = new Map<string, Link>();
  for (const name of names) {
    const node = zone.names.get(name);
    const owner = hashedName(denial.parameters, name, zone);
    touched.set(toHex(owner), { owner, bitmap: node && signer.nsec3Bitmap(node) });
    yield;
  }
  const links = new Map(touched.entries().filter(([, { bitmap }]) => bitmap !== undefined));
  const stays = ({ name }: ZoneNode): boolean => !touched.has(toHex(name));
  for (const { owner, bitmap } of touched.values()) {
    const [before, after] = [memberBefore(hashed, owner, stays), memberAfter(hashed, owner, stays)];
    const record = setOf(before, Type.NSEC3)?.rdatas[0];
    if (before && record) links.set(toHex(before.name), { owner: before.name, bitmap: readNsec3(record).bitmap });
    if (after && !links.has(toHex(after.name))) links.set(toHex(after.name), { owner: after.name, bitmap: undefined });
    if (bitmap === undefined) edits.put(owner, hashed.get(owner), []);
    yield;
  }
  const chain = [...links.values()].sort((a, b) => compareBytes(a.owner, b.owner));
  for (const [i, { owner, bitmap }] of chain.entries()) {
    if (bitmap === undefined) continue;
    const rdata = writeNsec3({ ...denial, nextHash: hashOfOwner(chain[(i + 1) % chain.length].owner), bitmap });
    const nsec3 = { type: Type.NSEC3, ttl: rules.denialTtl, rdatas: [rdata] };
    edits.put(owner, hashed.get(owner), signer.hashedSetsAt(owner, nsec3));
    yield;
  }
}

/** A draft that is only made if something differs. */
export class Edits {
  readonly #zone: Zone;
  #draft: Draft | undefined;

  constructor(zone: Zone) {
    this.#zone = zone;
  }

  /** Gives the name `wanted` in place of what `node` has. */
  put(name: Name, node: Pick<ZoneNode, "rrsets"> | undefined, wanted: readonly RRset[]): void {
    const present = node?.rrsets ?? [];
    for (const rrset of present) {
      if (wanted.some((other) => idOf(other) === idOf(rrset))) continue;
      this.#open().removeRRset(name, rrset.type, rrset.type === Type.RRSIG ? readU16(rrset.rdatas[0], 0) : 0);
    }
    for (const rrset of wanted) {
      if (!present.some((other) => equalSets(other, rrset))) this.#open().setRRset(name, rrset);
    }
  }

  finish(hash: PageHasher): Zone {
    return this.#draft?.finish(hash) ?? this.#zone;
  }

  #open(): Draft {
    this.#draft ??= new Draft(this.#zone);
    return this.#draft;
  }
}
