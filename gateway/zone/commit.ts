import { sameRecords } from "../../engine/image/diff.ts";
import { prepareToServe } from "../../engine/image/install.ts";
import type { Zone } from "../../engine/image/zone.ts";
import { InputError } from "../../engine/problem.ts";
import { isLaterSerial } from "../../engine/serial.ts";
import type { Remote, ZoneConfig } from "../../schema/config/config.ts";
import type { FileMark } from "./file-mark.ts";
import type { ManagedZone } from "./managed-zone.ts";
import { withSerial } from "./serial.ts";

/** Where a change comes from. "journal" is the stored copy coming back into service, and "restore" is a backup. */
export type Cause =
  "file" | "journal" | "restore" | "provider" | "transfer" | "update" | "control" | "catalog" | "alias" | "signing";

export interface Change {
  readonly cause: Cause;
  /** Who a transfer came from. */
  readonly remote?: Remote;
  /** Changed records may keep the serial being served, if the source gave it and has not raised it since. */
  readonly keepsSerial?: boolean;
  /** Makes the next version when the change's turn comes. Undefined, or a throw, leaves the zone as it is. */
  make(current: Zone | undefined, commit: Commit): Zone | undefined | Promise<Zone | undefined>;
  /** Follows in the same turn, once every step has passed. A throw is reported, but the change stands. */
  passed?(commit: Commit): Promise<void>;
}

/** Refuses an edit to a zone whose source cannot take it. Unlike a fault, it will not pass. */
export class ReadOnlyZone extends InputError {}

/** Whether the change is somebody's edit of the version being served, which no source has yet. */
export function isEdit({ cause }: Pick<Change, "cause">): boolean {
  return cause === "update" || cause === "control";
}

/** Whether the change brings what the zone's source holds. */
export function isLoad({ cause }: Pick<Change, "cause">): boolean {
  return cause === "file" || cause === "provider";
}

/** Stops an edit before it is stored, when its zone has begun to move to another source. It is then made anew. */
export class ZoneMoved extends Error {}

/** A change on its way through the commit. The zone's `config` and `source` stay the same from its start to its end. */
export interface Commit {
  readonly zone: ManagedZone;
  readonly cause: Cause;
  readonly remote?: Remote;
  /** The version being served. */
  readonly before: Zone | undefined;
  /** The latest version there has been: `before`, or else the journal's, as at a start or after expiry. */
  readonly previous: Zone | undefined;
  /** Set by a `make` that has read the zone file. */
  file?: FileMark;
  /** The change's `keepsSerial`, for a `make` that finds out only as it reads. */
  keepsSerial?: boolean;
  /** The serial that a load found in the source. */
  sourceSerial?: number;
  /** The primary's serial for this version, in a secondary that signs. */
  primarySerial?: number;
  /** The zone as the primary sent it, where that is to be checked and some of its records were left out. */
  received?: Zone;
  /** The ids of the keys whose signatures in this version were all made or verified here. */
  signedWith?: readonly string[];
}

/** What other parts of the gateway add to every commit. A throw refuses the change. */
export interface CommitSteps {
  /** The stored copy of a zone that is not being served. */
  recall?(zone: ManagedZone): Promise<Zone | undefined> | undefined;
  /** Looks at the version as it came. */
  check?(commit: Commit, next: Zone): Promise<void>;
  /** Adds the records that the server maintains, such as signatures. The serial may still change. */
  complete?(commit: Commit, next: Zone): Zone | Promise<Zone>;
  /** Gives the serial that follows `serial`, for a version that needs a new one. */
  serialAfter?(commit: Commit, serial: number): number;
  /** Gives the serial of a version that has no `previous`, and came with `given`. */
  firstSerial?(commit: Commit, given: number): number;
  /** The serial is settled: adds what depends on it, and has the last look. */
  seal?(commit: Commit, next: Zone): Zone | Promise<Zone>;
  /** Makes the version durable. */
  store?(commit: Commit, next: Zone): void | Promise<void>;
  /** In place of the last two, when the change turns out to change nothing. */
  unchanged?(commit: Commit): void | Promise<void>;
}

/** The one way from a change to a version that may be served. Undefined when nothing would change. */
export async function runCommit(
  commit: Commit,
  change: Change,
  steps: readonly CommitSteps[],
): Promise<Zone | undefined> {
  const { before, previous } = commit;
  const made = await change.make(before, commit);
  if (made === undefined) return undefined;
  if (isLoad(commit)) commit.sourceSerial = made.serial;
  for (const step of steps) if (step.check) await step.check(commit, made);
  const serialAfter = (serial: number): number =>
    steps.find((step) => step.serialAfter)?.serialAfter?.(commit, serial) ?? (serial + 1) >>> 0;

  const opening = openingSerial(commit, made.serial, serialAfter);
  const first = previous ? undefined : steps.find((step) => step.firstSerial)?.firstSerial?.(commit, opening);
  const proposed = withSerial(made, first ?? opening);
  let next = proposed;
  for (const step of steps) if (step.complete) next = await step.complete(commit, next);
  const isSame = previous !== undefined && sameRecords(previous, next);
  if (isSame && before !== undefined) {
    for (const step of steps) await step.unchanged?.(commit);
    return undefined;
  }
  const hasNewSerial = first !== undefined && first !== opening;
  if (!isSame && !hasNewSerial && needsNewSerial(commit, change, proposed, next))
    next = withSerial(next, serialAfter(next.serial));

  const unsealed = next;
  for (const step of steps) if (step.seal) next = await step.seal(commit, next);
  if (isSame && !sameRecords(unsealed, next)) {
    // The stored copy is not as it would be sealed now, so what is served is a new version after all.
    next = withSerial(unsealed, serialAfter(unsealed.serial));
    for (const step of steps) if (step.seal) next = await step.seal(commit, next);
  }
  if (isEdit(commit) && commit.zone.isMoving) throw new ZoneMoved();
  // Were the zone to go back to its file, that would have to be read, touched or not.
  if (commit.cause === "provider" && !isSame) commit.zone.fileMark = undefined;
  for (const step of steps) if (step.store) await step.store(commit, next);
  return prepareToServe(next, made.index ? made : previous);
}

/** A secondary that signs changes the zone by itself, so it cannot use the primary's serials. */
export function hasOwnSerial(config: ZoneConfig): boolean {
  return config.master.length > 0 && config["dnssec-signing"];
}

/** A serial that is not later than the last gives way to it, so that only a change of records makes a new version. */
function openingSerial(commit: Commit, given: number, serialAfter: (serial: number) => number): number {
  const { zone, cause, previous } = commit;
  if (cause === "transfer" && hasOwnSerial(zone.config)) {
    commit.primarySerial = given;
    if (previous === undefined) return given;
    return given === zone.primarySerial ? previous.serial : serialAfter(previous.serial);
  }
  if (previous === undefined || cause === "transfer" || restoresPrimarysSerial(commit)) return given;
  const isIgnored = cause === "file" && zone.config["zonefile-load"] === "difference-no-serial";
  return isLaterSerial(given, previous.serial) && !isIgnored ? given : previous.serial;
}

/** Any other restore moves the serial on, since neither secondaries nor the edge would follow it back. */
function restoresPrimarysSerial({ zone: { config }, cause }: Commit): boolean {
  return cause === "restore" && config.master.length > 0 && !hasOwnSerial(config);
}

function needsNewSerial(commit: Commit, change: Change, proposed: Zone, completed: Zone): boolean {
  const { zone, cause, previous } = commit;
  if (cause === "transfer") return hasOwnSerial(zone.config) && completed.serial === previous?.serial;
  // Somebody may know the records as they came, under the serial that they came with.
  if (previous === undefined || restoresPrimarysSerial(commit)) return !sameRecords(proposed, completed);
  return !isLaterSerial(completed.serial, previous.serial) && !keepsSerial(commit, change, previous);
}

/** The one exception to "changed records get a later serial": the operator has the serial in hand, and has left it. */
function keepsSerial(commit: Commit, change: Change, previous: Zone): boolean {
  const { zone, cause, sourceSerial } = commit;
  if (!(commit.keepsSerial ?? change.keepsSerial) || zone.config["dnssec-signing"]) return false;
  if (sourceSerial !== previous.serial) return false;
  // A source that is raised to a serial which the server has reached by itself has not left it. A file's mark tells.
  return cause === "file" || zone.sourceSerial === sourceSerial;
}
