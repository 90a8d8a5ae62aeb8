import { prepareToServe } from "../../../engine/image/install.ts";
import { type SharedZone, Zone } from "../../../engine/image/zone.ts";

export function job(zone: SharedZone): SharedZone {
  return prepareToServe(Zone.fromShared(zone)).share();
}
