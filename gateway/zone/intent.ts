import { InputError } from "../../engine/problem.ts";
import type { ZoneConfig } from "../../schema/config/config.ts";
import type { Remote } from "../../schema/config/options/access.ts";
import { isDerived } from "../../schema/config/options/derived.ts";

/** What a change wants of the commit. */
export interface Intent {
  /**
   * - import: what a file, a provider or a primary has
   * - derive: what follows from other zones, as a catalog or a clone does
   * - edit: somebody's change to the version being served, which no source has yet
   * - upkeep: records that the server maintains, such as signatures
   * - recall: a stored version, from the journal or a backup
   */
  readonly kind: "import" | "derive" | "edit" | "upkeep" | "recall";
  /**
   * - advance: changed records get a later serial, their own if it is one
   * - keep: but for this exception, that the operator has the serial in hand and has left it
   * - ignore: the serial that they come with does not count
   * - primary: it is the primary's, and may go back
   */
  readonly serial: "advance" | "keep" | "ignore" | "primary";
  readonly whenFrozen: "wait" | "run";
}

export const IMPORT: Intent = { kind: "import", serial: "advance", whenFrozen: "run" };
export const TRANSFER: Intent = { kind: "import", serial: "primary", whenFrozen: "wait" };
export const DERIVED: Intent = { kind: "derive", serial: "advance", whenFrozen: "run" };
export const UPKEEP: Intent = { kind: "upkeep", serial: "advance", whenFrozen: "wait" };

/** Whether the change brings what the zone's own source holds. */
export function isLoad({ kind, serial }: Pick<Intent, "kind" | "serial">): boolean {
  return kind === "derive" || (kind === "import" && serial !== "primary");
}

/** A secondary that signs or is derived changes the zone by itself, so it cannot use the primary's serials. */
export function hasOwnSerial(config: ZoneConfig): boolean {
  return config.master.length > 0 && (config["dnssec-signing"] || isDerived(config));
}

/** Where the zone's updates are passed on to. Undefined if they are applied here. */
export function primaryForUpdates(config: ZoneConfig): Remote | undefined {
  const { master, "ddns-master": chosen = master[0] } = config;
  if (master.length === 0) return undefined;
  if (chosen !== "here") return chosen;
  return config["dnssec-signing"] ? undefined : master[0];
}

/** Refuses an edit to a zone whose source cannot take it. Unlike a fault, it will not pass. */
export class ReadOnlyZone extends InputError {}

/** External validation has not accepted a version, which would fare no better if it came another way. */
export class NotApproved extends InputError {}

/** Stops an edit before it is stored, when its zone has begun to move to another source. It is then made anew. */
export class ZoneMoved extends Error {}

/** Whether the zone's records are another server's: a primary's, or the edge's. */
export function isCopy(config: ZoneConfig): boolean {
  return config.master.length > 0 || config.isMirrored === true;
}
