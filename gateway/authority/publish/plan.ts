import { type Changeset, diffZones } from "../../../engine/image/diff.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import type { EdgeSettings } from "../../../schema/edge/head.ts";
import { downloadZone } from "../../client/edge/download.ts";
import type { EdgeView } from "../../client/edge/reader.ts";
import type { DesiredState } from "./desired-state.ts";
import { type Change, changesOf, isSameSettings, Publisher } from "./publisher.ts";
import { isSame, type Reconciled, type ReconcileOptions, reconcile } from "./reconcile.ts";

interface Plan {
  readonly version: number;
  readonly zones: readonly ZonePlan[];
  readonly held: Reconciled["held"];
  readonly settingsDiffer: boolean;
}

interface ZonePlan extends Change, Changeset {}

/** What publishing `desired` would change in the answers. Nothing is written. */
export async function planPublish(
  client: EdgeView,
  desired: DesiredState,
  options: ReconcileOptions,
  now: number,
): Promise<Plan> {
  const { head, directory } = await new Publisher().read(client);
  const { edits, held } = reconcile(directory.zones, desired, options, now);
  const zones: ZonePlan[] = [];
  for (const change of changesOf(directory, edits)) {
    const { name, before, after } = change;
    // Another name in the list of publishers changes no answer.
    if (before && after && isSame({ ...after, publishers: before.publishers }, before)) continue;
    if (before?.contents?.root === after?.contents?.root) {
      zones.push({ ...change, removed: [], added: [] });
      continue;
    }
    const local = after?.contents && desired.zonesByName.get(name)?.zone;
    const published = before?.contents && (await downloadZone(client, before.contents, local));
    zones.push({ ...change, ...difference(published, local) });
  }
  const settingsDiffer = !isSameSettings(hostless(head.settings), hostless(desired.settings));
  return { version: head.version, zones, held, settingsDiffer };
}

function difference(before: Zone | undefined, after: Zone | undefined): Changeset {
  if (before && after) return diffZones(before, after);
  return { removed: [...(before?.records() ?? [])], added: [...(after?.records() ?? [])] };
}

/** Both default to the host's name, which in a pipeline is new on every run. */
function hostless(settings: EdgeSettings): EdgeSettings {
  return { ...settings, identity: "", nsid: "" };
}
