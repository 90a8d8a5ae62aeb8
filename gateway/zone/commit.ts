import { sameRecords } from "../../engine/image/diff.ts";
import { prepareToServe } from "../../engine/image/install.ts";
import type { Zone } from "../../engine/image/zone.ts";
import { isLaterSerial } from "../../engine/serial.ts";
import { hasOwnSerial, isLoad, ZoneMoved } from "./intent.ts";
import type { Change, Commit, ManagedZone, Recalled } from "./managed-zone.ts";
import { withSerial } from "./serial.ts";

/** What other parts of the gateway add to every commit. A throw refuses the change. */
export interface CommitSteps {
  /** The stored copy of a zone that is not being served. */
  recall?(zone: ManagedZone): Promise<Recalled | undefined> | undefined;
  /** Looks at the version as it came. */
  check?(commit: Commit, next: Zone): void | Promise<void>;
  /** Adds the records that the server maintains, such as signatures. The serial may still change. */
  complete?(commit: Commit, next: Zone): Zone | Promise<Zone>;
  /** Gives the serial that follows `serial`, for a version that needs a new one. */
  serialAfter?(commit: Commit, serial: number): number;
  /** Gives the serial of a version that has no `previous`, and came with `given`. */
  firstSerial?(commit: Commit, given: number): number;
  /** The serial is settled: adds what depends on it, and has the last look. */
  seal?(commit: Commit, next: Zone): Zone | Promise<Zone>;
  /** The version is final: waits for somebody outside to accept it. */
  approve?(commit: Commit, next: Zone): void | Promise<void>;
  /** Makes the version durable. */
  store?(commit: Commit, next: Zone): void | Promise<void>;
  /** In place of the last three, when the change turns out to change nothing. */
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
  // Most steps have nothing to do for most zones, and with thousands of those, needless awaits add up.
  for (const step of steps) {
    const checking = step.check?.(commit, made);
    if (checking) await checking;
  }
  const serialAfter = (serial: number): number =>
    steps.find((step) => step.serialAfter)?.serialAfter?.(commit, serial) ?? (serial + 1) >>> 0;

  const opening = openingSerial(commit, made.serial, serialAfter);
  const first = previous ? undefined : steps.find((step) => step.firstSerial)?.firstSerial?.(commit, opening);
  const proposed = withSerial(made, first ?? opening);
  let next = proposed;
  for (const step of steps) {
    const completed = step.complete?.(commit, next) ?? next;
    next = completed instanceof Promise ? await completed : completed;
  }
  const isSame = previous !== undefined && sameRecords(previous, next);
  if (isSame && before !== undefined) {
    for (const step of steps) await step.unchanged?.(commit);
    return undefined;
  }
  const hasNewSerial = first !== undefined && first !== opening;
  if (!isSame && !hasNewSerial && needsNewSerial(commit, proposed, next))
    next = withSerial(next, serialAfter(next.serial));

  const unsealed = next;
  for (const step of steps) {
    const sealed = step.seal?.(commit, next) ?? next;
    next = sealed instanceof Promise ? await sealed : sealed;
  }
  if (isSame && !sameRecords(unsealed, next)) {
    // The stored copy is not as it would be sealed now, so what is served is a new version after all.
    next = withSerial(unsealed, serialAfter(unsealed.serial));
    for (const step of steps) if (step.seal) next = await step.seal(commit, next);
  }
  for (const step of steps) {
    const approving = step.approve?.(commit, next);
    if (approving) await approving;
  }
  if (commit.kind === "edit" && commit.zone.isMoving) throw new ZoneMoved();
  for (const step of steps) {
    const storing = step.store?.(commit, next);
    if (storing) await storing;
  }
  return prepareToServe(next, made.index ? made : previous);
}

/** A serial that is not later than the last gives way to it, so that only a change of records makes a new version. */
function openingSerial(commit: Commit, given: number, serialAfter: (serial: number) => number): number {
  const { zone, serial, previous } = commit;
  if (serial === "primary" && hasOwnSerial(zone.config)) {
    commit.primarySerial = given;
    if (previous === undefined) return given;
    return given === zone.primarySerial ? previous.serial : serialAfter(previous.serial);
  }
  if (previous === undefined || serial === "primary") return given;
  return isLaterSerial(given, previous.serial) && serial !== "ignore" ? given : previous.serial;
}

function needsNewSerial({ zone, serial, previous, sourceSerial }: Commit, proposed: Zone, completed: Zone): boolean {
  const { remainder, modulus } = zone.config["serial-modulo"];
  if (completed.serial % modulus !== remainder) return true;
  if (serial === "primary") return hasOwnSerial(zone.config) && completed.serial === previous?.serial;
  // Somebody may know the records as they came, under the serial that they came with.
  if (previous === undefined) return !sameRecords(proposed, completed);
  if (serial === "keep" && sourceSerial === previous.serial && !zone.config["dnssec-signing"]) return false;
  return !isLaterSerial(completed.serial, previous.serial);
}
