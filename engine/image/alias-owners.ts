import { canonicalText, type Name } from "../name.ts";
import { Type } from "../protocol.ts";
import { changedNames } from "./diff.ts";
import { findSet } from "./node.ts";
import type { ZoneNode } from "./node-tree.ts";
import { entryAt, entryCount } from "./page.ts";
import { leavesOf } from "./tree.ts";
import type { Zone } from "./zone.ts";

/** The names of a zone that have an ALIAS, by `canonicalText`. */
export type Owners = ReadonlyMap<string, Name>;

/** Reads the whole zone, but makes objects only of the names that it finds. */
export function aliasOwners({ arena, layout, names }: Zone): Owners {
  const owners = new Map<string, Name>();
  const visit = (entry: number): void => {
    const node = findSet(arena, entry, Type.ALIAS) === 0 ? undefined : names.nodeAt(entry);
    if (node && isOwner(node)) owners.set(canonicalText(node.name), node.name);
  };
  visit(layout.apex);
  for (const leaf of leavesOf(arena, layout.namesTop)) {
    for (let i = 0, count = entryCount(arena, leaf); i < count; i++) visit(entryAt(arena, leaf, i));
  }
  return owners;
}

/** The same at the cost of the change, given the owners in `before`. */
export function aliasOwnersAfter(known: Owners | undefined, before: Zone, zone: Zone): Owners {
  const owners = new Map(known);
  for (const { name, after } of changedNames(before, zone)) {
    if (after && isOwner(after)) owners.set(canonicalText(name), name);
    else if (owners.size > 0) owners.delete(canonicalText(name));
  }
  return owners;
}

export function hasAliasRecords(zone: Zone): boolean {
  return aliasOwners(zone).size > 0;
}

/** At and below a cut, addresses are glue for the child's servers. */
function isOwner({ rrsets, delegation, occluded }: ZoneNode): boolean {
  return !delegation && !occluded && rrsets.some(({ type }) => type === Type.ALIAS);
}
