import type { Source } from "../../../engine/derive/fold.ts";
import { foldChanges, foldWhole } from "../../../engine/derive/fold.ts";
import { prepareToServe } from "../../../engine/image/install.ts";
import type { SharedZone } from "../../../engine/image/zone.ts";
import { Zone } from "../../../engine/image/zone.ts";
import { hashPage } from "../../zone/page-hash.ts";

/** Folds in a background thread. Without `base`, the zone is made anew. */
export function job(base: SharedZone | undefined, own: SharedZone, shared: readonly Source<SharedZone>[]): SharedZone {
  const sources = shared.map(({ role, contents, folded }) => ({
    role,
    contents: Zone.fromShared(contents),
    folded: folded && Zone.fromShared(folded),
  }));
  const ownZone = Zone.fromShared(own);
  // A changed version shares its index with the one being served, which only the commit may advance.
  if (base) return foldChanges(Zone.fromShared(base), ownZone, sources, hashPage).share();
  return prepareToServe(foldWhole(ownZone, sources, hashPage)).share();
}
