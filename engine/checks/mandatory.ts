import { changedNames } from "../image/diff.ts";
import { findSet, flagsOf, NodeFlag, recordCountOf, setCount } from "../image/node.ts";
import type { ZoneNode } from "../image/node-tree.ts";
import { entryAt, entryCount } from "../image/page.ts";
import { leavesOf } from "../image/tree.ts";
import type { Zone } from "../image/zone.ts";
import { formatName, parentName } from "../name.ts";
import { Type } from "../protocol.ts";
import { typeName } from "../records/types.ts";
import { type Finding, finding } from "./finding.ts";

// The checks that every version of every zone must pass. That it has an SOA is a given for any Zone.

const KEY = 25;
/** RFC 4035 §2.5. */
export const BESIDE_CNAME: readonly number[] = [Type.CNAME, Type.RRSIG, Type.NSEC, KEY];

export function* checkZone(zone: Zone): Generator<Finding> {
  const { arena, layout, names } = zone;
  yield* checkNode(zone, names.nodeAt(layout.apex));
  for (const leaf of leavesOf(arena, layout.namesTop)) {
    for (let i = 0, count = entryCount(arena, leaf); i < count; i++) {
      // Nearly all nodes can be passed without making objects of them.
      const entry = entryAt(arena, leaf, i);
      const cname = findSet(arena, entry, Type.CNAME);
      const crowdedCname = cname !== 0 && setCount(arena, entry) + recordCountOf(arena, cname) > 2;
      if (crowdedCname || flagsOf(arena, entry) & NodeFlag.DNAME || findSet(arena, entry, Type.SOA) !== 0) {
        yield* checkNode(zone, names.nodeAt(entry));
      }
    }
  }
}

/** Checks only what a change can have broken. */
export function* checkChange(before: Zone, zone: Zone): Generator<Finding> {
  const { names, origin } = zone;
  for (const { name, after } of changedNames(before, zone)) {
    yield* checkNode(zone, after);
    for (let above = name; after?.occluded && above.length > origin.length; ) {
      above = parentName(above);
      if (zone.rrset(above, Type.DNAME)) yield* checkNode(zone, names.get(above));
    }
  }
}

function* checkNode(zone: Zone, node: ZoneNode | undefined): Generator<Finding> {
  if (node === undefined) return;
  const { name: owner, rrsets } = node;
  const count = (type: number): number => rrsets.find((rrset) => rrset.type === type)?.rdatas.length ?? 0;
  const fault = (type: number, cause: string, fix: string): Finding => finding(owner, type, cause, fix);

  // RFC 1035 §5.2, RFC 2181 §10.1, RFC 6672 §2.4.
  for (const type of [Type.SOA, Type.CNAME, Type.DNAME]) {
    if (count(type) > 1) yield fault(type, `has ${count(type)} ${typeName(type)} records`, "keep one of them");
  }
  if (count(Type.SOA) > 0 && owner.length > zone.origin.length) {
    yield fault(Type.SOA, "has an SOA but is not the zone's apex", "remove it, or make the name a zone of its own");
  }
  const others = rrsets.filter(({ type }) => !BESIDE_CNAME.includes(type)).map(({ type }) => typeName(type));
  if (count(Type.CNAME) > 0 && others.length > 0) {
    const [target] = zone.rrset(zone.origin, Type.CNAME)?.rdatas ?? [];
    const fix =
      target && owner.length === zone.origin.length
        ? `to serve the target's addresses at the apex, write "${formatName(owner)} ALIAS ${formatName(target)}" instead`
        : "remove the CNAME or the other records";
    yield fault(Type.CNAME, `has a CNAME beside other data (${others.join(", ")})`, fix);
  }
  if (count(Type.DNAME) === 0) return;
  if (node.delegation) yield fault(Type.DNAME, "has a DNAME beside NS records", "remove the DNAME or the delegation");
  const hidden = zone.names.subtree(owner).find(({ name, rrsets }) => name.length > owner.length && rrsets.length > 0);
  if (hidden) {
    yield fault(
      Type.DNAME,
      `has a DNAME, which hides ${formatName(hidden.name)}`,
      "remove the DNAME or the names below it",
    );
  }
}
