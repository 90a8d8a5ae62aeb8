import { diffZones } from "../../../engine/image/diff.ts";
import type { SharedZone } from "../../../engine/image/zone.ts";
import { Zone } from "../../../engine/image/zone.ts";
import type { ResourceRecord } from "../../../engine/record.ts";
import { Replacement } from "../../platform/files/durable.ts";
import { zoneText } from "../../zone/zone-text.ts";

/** The files that a validator reads. */
export type Dumps = Readonly<Record<"zone" | "removals" | "additions", string | undefined>>;

/** Writes the files, each whole or not at all. It may run in a background thread. */
export async function job(from: SharedZone | undefined, to: SharedZone, paths: Dumps): Promise<void> {
  const [before, next] = [from && Zone.fromShared(from), Zone.fromShared(to)];
  const { removed, added } = paths.removals || paths.additions ? changeOf(before, next) : { removed: [], added: [] };
  for (const [path, records] of [
    [paths.removals, removed],
    [paths.additions, added],
    [paths.zone, next.records()],
  ] as const) {
    if (path === undefined) continue;
    const replacement = new Replacement(path, { purpose: "dump" });
    await replacement.write(zoneText(records));
    await replacement.install();
  }
}

/** A first version is all additions. */
export function changeOf(before: Zone | undefined, next: Zone): Record<"removed" | "added", Iterable<ResourceRecord>> {
  return before ? diffZones(before, next) : { removed: [], added: next.records() };
}
