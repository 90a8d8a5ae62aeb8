/** `edge.max-removals`: a file that was cut off looks like any other edit, but for how much of it is gone. */

import { SIGNER_TYPES, setOf } from "../../../engine/dnssec/rrsets.ts";
import { changedNames } from "../../../engine/image/diff.ts";
import type { ZoneNode } from "../../../engine/image/node-tree.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { Type } from "../../../engine/protocol.ts";
import type { RRset } from "../../../engine/record.ts";
import type { Refusal } from "../../../schema/edge/protocol.ts";
import { isSliceOver, pace } from "../../platform/pace.ts";

const NOT_COUNTED: readonly number[] = [...SIGNER_TYPES, Type.SOA, Type.ZONEMD];

/** A record that another of its name and type replaces is changed, not removed. What a signer makes does not count. */
export async function objectionToRecords(before: Zone, after: Zone, percent: number): Promise<Refusal | undefined> {
  let removed = 0;
  for (const change of changedNames(before, after)) {
    for (const { type, rdatas } of countedSets(change.before))
      removed += Math.max(rdatas.length - (setOf(change.after, type)?.rdatas.length ?? 0), 0);
    if (isSliceOver()) await pace();
  }
  if (removed === 0) return undefined;
  let all = 0;
  for (const node of before.names) {
    for (const { rdatas } of countedSets(node)) all += rdatas.length;
    // So a small change to a large zone reads little of it.
    if (100 * removed <= percent * all) return undefined;
    if (isSliceOver()) await pace();
  }
  return {
    cause: `it would lose ${removed} of its ${all} records, and edge.max-removals is ${percent}%`,
    fix: "if that is meant, run `sheetbend publish --force`, or on a gateway `zone-reload -f`",
  };
}

export function objectionToZones(removed: number, all: number, percent: number): Refusal | undefined {
  if (100 * removed <= percent * all) return undefined;
  return {
    cause: `${removed} of ${all} zones would leave the edge, and edge.max-removals is ${percent}%`,
    fix: "if that is meant, run `sheetbend publish --force`, or on a gateway raise the option and reload",
  };
}

function countedSets(node: ZoneNode | undefined): RRset[] {
  return node?.rrsets.filter(({ type }) => !NOT_COUNTED.includes(type)) ?? [];
}
