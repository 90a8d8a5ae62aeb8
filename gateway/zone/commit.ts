import { checkChange, checkZone } from "../../engine/checks/mandatory.ts";
import { sameRecords } from "../../engine/image/diff.ts";
import type { Zone } from "../../engine/image/zone.ts";
import { InputError } from "../../engine/problem.ts";
import type { ManagedZone } from "./managed-zone.ts";
import { severityOf } from "./zone-file.ts";

/** Where a change comes from. */
export type Cause = "file" | "provider" | "transfer" | "update" | "control" | "catalog" | "alias" | "signing";

export interface Change {
  readonly cause: Cause;
  /** Makes the next version when the change's turn comes. Undefined, or a throw, leaves the zone as it is. */
  make(current: Zone | undefined): Zone | undefined | Promise<Zone | undefined>;
}

/** A change on its way through the commit. */
export interface Commit {
  readonly zone: ManagedZone;
  readonly cause: Cause;
  /** The version being served. */
  readonly before: Zone | undefined;
}

/** What other parts of the gateway add to every commit. A throw refuses the change. */
export interface CommitSteps {
  /** Adds the records that the server maintains, such as signatures. The serial may still change. */
  complete?(commit: Commit, next: Zone): Zone | Promise<Zone>;
  /** The serial is settled: adds what depends on it, and has the last look. */
  seal?(commit: Commit, next: Zone): Zone | Promise<Zone>;
  /** Makes the version durable. */
  store?(commit: Commit, next: Zone): void | Promise<void>;
}

/** The one way from a change to a version that may be served. Undefined when nothing would change. */
export async function runCommit(
  commit: Commit,
  change: Change,
  steps: readonly CommitSteps[],
): Promise<Zone | undefined> {
  const { before } = commit;
  let next = await change.make(before);
  if (next === undefined) return undefined;
  check(commit, next);
  for (const step of steps) next = (await step.complete?.(commit, next)) ?? next;
  if (before !== undefined && sameRecords(before, next)) return undefined;
  for (const step of steps) next = (await step.seal?.(commit, next)) ?? next;
  for (const step of steps) await step.store?.(commit, next);
  return next;
}

function check({ zone, cause, before }: Commit, next: Zone): void {
  // A zone file was checked as it was compiled, where a fault can be given its line.
  if (cause === "file") return;
  for (const finding of before === undefined ? checkZone(next) : checkChange(before, next)) {
    if (severityOf(finding, zone.config["semantic-checks"]) === "error") throw new InputError(finding);
  }
}
