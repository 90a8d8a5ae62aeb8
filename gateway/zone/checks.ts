import type { Finding } from "../../engine/checks/finding.ts";
import { checkChange, checkZone } from "../../engine/checks/mandatory.ts";
import { MAX_SET_BYTES, setBytes } from "../../engine/checks/set-size.ts";
import { changedEntries, changedNames } from "../../engine/image/diff.ts";
import { idOf, type Zone } from "../../engine/image/zone.ts";
import { InputError, type Problem } from "../../engine/problem.ts";
import { describeSet } from "../../engine/update/refusal.ts";
import type { ZoneConfig } from "../../schema/config/config.ts";
import type { Background } from "../platform/threads/background.ts";
import { moduleUrl } from "../platform/threads/module-url.ts";
import type { job } from "./checks-job.ts";
import { type CommitSteps, isEdit } from "./commit.ts";
import { severityOf } from "./zone-file.ts";

/** Below these, checking takes less time than starting a thread to do it. A whole zone is the quicker by name. */
const MANY_CHANGED_NAMES = 5000;
const MANY_RECORDS = 50_000;

export type Rules = Pick<ZoneConfig, "semantic-checks" | "zone-max-size">;
export type Fault = Pick<Problem, "cause" | "fix">;

/** The commit's first step: the same checks, whichever way a change came in. */
export function checkingStep(background: Background): CommitSteps {
  return {
    async check(commit, next) {
      const { zone, cause, before } = commit;
      // A zone file was checked as it was compiled, where a fault can be given its line, and a copy before it was stored.
      if (cause === "file" || cause === "journal") return;
      const { "semantic-checks": checks, "zone-max-size": limit } = zone.config;
      const rules = { "semantic-checks": checks, "zone-max-size": limit };
      const fault = isMuchToCheck(before, next)
        ? await background.run<typeof job>(
            moduleUrl("./checks-job", import.meta.url),
            before?.share(),
            next.share(),
            rules,
            isEdit(commit),
          )
        : firstFault(before, next, rules, isEdit(commit));
      if (fault) throw new InputError(fault);
    },
  };
}

/** An edit is also held to the limits of size, unless it shrinks what is past them already. */
export function firstFault(before: Zone | undefined, next: Zone, rules: Rules, isAnEdit: boolean): Fault | undefined {
  const excess = isAnEdit ? (oversizedSet(before, next) ?? oversizedZone(before, next, rules)) : undefined;
  const isError = (finding: Finding): boolean => severityOf(finding, rules["semantic-checks"]) === "error";
  const fault = excess ?? (before ? checkChange(before, next) : checkZone(next)).find(isError);
  return fault && { cause: fault.cause, fix: fault.fix };
}

function isMuchToCheck(before: Zone | undefined, next: Zone): boolean {
  if (before === undefined) return next.layout.recordCount > MANY_RECORDS;
  if (before.layout.recordCount + next.layout.recordCount <= MANY_CHANGED_NAMES) return false;
  const changed = Iterator.from(changedEntries(before, next, "namesTop"));
  return changed.drop(MANY_CHANGED_NAMES).next().done !== true;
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
