import type { NodeTree, ZoneNode } from "../image/node-tree.ts";
import { entriesOf } from "../image/tree.ts";
import type { Zone } from "../image/zone.ts";
import type { Name } from "../name.ts";

/** The names in a range: the share of work that a thread takes at a time, and that one refresh does. */
export const RANGE_NAMES = 500;

/** Neighbouring names in one of a zone's trees. They lie on few pages, so changing them all rewrites little. */
export interface Range {
  readonly tree: "names" | "hashed";
  readonly from: Name;
}

/** Ranges that together hold the whole tree. The first starts at the origin, even in an empty tree. */
export function rangesOf(zone: Zone, tree: Range["tree"]): Range[] {
  const ranges: Range[] = [{ tree, from: zone.origin }];
  const nodes: NodeTree = zone[tree];
  // The apex stands outside the tree, but counts in the first range.
  let count = tree === "names" ? 1 : 0;
  for (const entry of entriesOf(zone.arena, zone.layout[`${tree}Top`])) {
    const first = count > 0 && count % RANGE_NAMES === 0 ? nodes.nodeAt(entry) : undefined;
    if (first !== undefined) ranges.push({ tree, from: first.name });
    count++;
  }
  return ranges;
}

export function nodesOf(zone: Zone, { tree, from }: Range): ZoneNode[] {
  return zone[tree].from(from).take(RANGE_NAMES).toArray();
}
