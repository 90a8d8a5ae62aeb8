import { type SharedZone, Zone } from "../../engine/image/zone.ts";
import { type Fault, firstFault, type Rules } from "./checks.ts";

/** `firstFault` for a background thread. */
export function job(
  before: SharedZone | undefined,
  next: SharedZone,
  rules: Rules,
  isEdit: boolean,
): Fault | undefined {
  return firstFault(before && Zone.fromShared(before), Zone.fromShared(next), rules, isEdit);
}
