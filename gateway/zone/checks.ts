import { changedEntries } from "../../engine/image/diff.ts";
import type { Zone } from "../../engine/image/zone.ts";
import { InputError } from "../../engine/problem.ts";
import type { Background } from "../platform/threads/background.ts";
import { moduleUrl } from "../platform/threads/module-url.ts";
import type { CommitSteps } from "./commit.ts";
import type { job } from "./first-fault.ts";
import { firstFault } from "./first-fault.ts";
import type { Commit } from "./managed-zone.ts";

/** Below these, checking takes less time than starting a thread to do it. A whole zone is the quicker by name. */
const MANY_CHANGED_NAMES = 5000;
const MANY_RECORDS = 50_000;
const FIRST_FAULT_JOB = moduleUrl("./first-fault", import.meta.url);

/** The commit's first step: the same checks, whichever way a change came in. */
export function checkingStep(background: Background): CommitSteps {
  return { check: (commit, next) => (commit.isChecked ? undefined : check(commit, next, background)) };
}

async function check({ zone, kind, before }: Commit, next: Zone, background: Background): Promise<void> {
  const { "semantic-checks": checks, "zone-max-size": limit } = zone.config;
  const rules = { "semantic-checks": checks, "zone-max-size": limit };
  const fault = isMuchToCheck(before, next)
    ? await background.run<typeof job>(FIRST_FAULT_JOB, before?.share(), next.share(), rules, kind === "edit")
    : firstFault(before, next, rules, kind === "edit");
  if (fault) throw new InputError(fault);
}

function isMuchToCheck(before: Zone | undefined, next: Zone): boolean {
  if (before === undefined) return next.layout.recordCount > MANY_RECORDS;
  if (before.layout.recordCount + next.layout.recordCount <= MANY_CHANGED_NAMES) return false;
  const changed = Iterator.from(changedEntries(before, next, "namesTop"));
  return changed.drop(MANY_CHANGED_NAMES).next().done !== true;
}
