import type { Finding } from "../../engine/checks/finding.ts";
import { checkChange, checkZone } from "../../engine/checks/mandatory.ts";
import { MAX_SET_BYTES, setBytes } from "../../engine/checks/set-size.ts";
import { changedNames } from "../../engine/image/diff.ts";
import { idOf, type SharedZone, Zone } from "../../engine/image/zone.ts";
import type { Problem } from "../../engine/problem.ts";
import { describeSet } from "../../engine/update/refusal.ts";
import type { ZoneConfig } from "../../schema/config/config.ts";
import { severityOf } from "./zone-file.ts";

export type Rules = Pick<ZoneConfig, "semantic-checks" | "zone-max-size">;
export type Fault = Pick<Problem, "cause" | "fix">;

/** An edit is also held to the limits of size, unless it shrinks what is past them already. */
export function firstFault(before: Zone | undefined, next: Zone, rules: Rules, isAnEdit: boolean): Fault | undefined {
  const excess = isAnEdit ? (oversizedSet(before, next) ?? oversizedZone(before, next, rules)) : undefined;
  const isError = (finding: Finding): boolean => severityOf(finding, rules["semantic-checks"]) === "error";
  const fault = excess ?? (before ? checkChange(before, next) : checkZone(next)).find(isError);
  return fault && { cause: fault.cause, fix: fault.fix };
}

function oversizedZone(before: Zone | undefined, next: Zone, { "zone-max-size": limit }: Rules): Fault | undefined {
  const { wireSize } = next.layout;
  if (limit === undefined || wireSize <= Math.max(limit, before?.layout.wireSize ?? 0)) return undefined;
  return { cause: `the zone would take ${wireSize} bytes`, fix: `raise zone-max-size from ${limit}` };
}

function oversizedSet(before: Zone | undefined, next: Zone): Fault | undefined {
  const changes = before
    ? changedNames(before, next)
    : Iterator.from(next.names).map((node) => ({ name: node.name, before: undefined, after: node }));
  for (const change of changes) {
    for (const rrset of change.after?.rrsets ?? []) {
      const bytes = setBytes(rrset.rdatas);
      if (bytes <= MAX_SET_BYTES) continue;
      if (bytes <= setBytes(change.before?.rrsets.find((old) => idOf(old) === idOf(rrset))?.rdatas)) continue;
      const set = describeSet({ owner: change.name, type: rrset.type });
      return { cause: `${set} would not fit in a message`, fix: "delete old records" };
    }
  }
  return undefined;
}

/** `firstFault` for a background thread. */
export function job(
  before: SharedZone | undefined,
  next: SharedZone,
  rules: Rules,
  isEdit: boolean,
): Fault | undefined {
  return firstFault(before && Zone.fromShared(before), Zone.fromShared(next), rules, isEdit);
}
