/** What a publisher does to each zone at the edge. No I/O: the rules between publishers are all here. */
import { isDeepStrictEqual } from "node:util";
import { isLaterSerial } from "../../../engine/serial.ts";
import { directoryKey, keyLabels, type ZoneContents, type ZoneEntry } from "../../../schema/edge/directory.ts";
import type { Refusal } from "../../../schema/edge/protocol.ts";
import type { Edits } from "../../client/edge/directory.ts";
import { contentsOf, type DesiredState, type DesiredZone } from "./desired-state.ts";

export interface ReconcileOptions {
  /** A person asked for this publish. It ends a rollback, and replaces what another publisher gave the same serial. */
  readonly explicit?: boolean;
  /** Allows an older serial. */
  readonly force?: boolean;
  /** The zones that are published as with `explicit` and `force`. */
  readonly forced?: ReadonlySet<string>;
  /** Removes the zones that the desired state lacks, whoever published them. */
  readonly prune?: boolean;
}

export interface Reconciled {
  readonly edits: Edits;
  /** Why the edge will not answer as the desired state does, by zone name. */
  readonly held: ReadonlyMap<string, Refusal>;
}

interface Decision {
  readonly entry: ZoneEntry | undefined;
  readonly held?: Refusal;
}

interface Setting extends ReconcileOptions {
  readonly publisher: string;
  readonly now: number;
}

/** A secondary's expiry moves on at every refresh. It is published once it has gained this part of the time left. */
export const EXPIRY_SLACK = 0.1;

export function reconcile(
  atEdge: ReadonlyMap<string, ZoneEntry>,
  desired: DesiredState,
  options: ReconcileOptions,
  now: number,
): Reconciled {
  const { publisher, zonesByName } = desired;
  const setting = { ...options, publisher, now };
  const edits = new Map<string, ZoneEntry | undefined>();
  const held = new Map<string, Refusal>();
  const decide = (name: string, decision: Decision): void => {
    if (decision.held) held.set(name, decision.held);
    if (!isSame(decision.entry, atEdge.get(name))) edits.set(name, decision.entry);
  };

  for (const [name, wanted] of zonesByName) {
    if (!wanted.withheld) decide(name, publishInPlace(wanted, atEdge.get(name), setting));
  }
  for (const [name, entry] of atEdge) {
    if (!zonesByName.has(name) && desired.complete)
      decide(name, { entry: options.prune ? undefined : without(publisher, entry) });
  }
  const withheld = [...zonesByName.values()].filter((wanted) => wanted.withheld);
  if (withheld.length > 0) {
    const after = [...new Map([...atEdge, ...edits]).values()].map((entry) =>
      entry && zonesByName.get(entry.name)?.withheld ? without(publisher, entry) : entry,
    );
    const served = new Map(
      after.flatMap((entry) => (entry && !entry.withheld ? [[directoryKey(entry.name), entry]] : [])),
    );
    for (const { name } of withheld) decide(name, withhold(name, atEdge.get(name), served, setting));
  }
  return { edits, held };
}

/** Publishers that differ on whether a zone is private do not share it, or each would undo what the other did. */
function publishInPlace(wanted: DesiredZone, found: ZoneEntry | undefined, setting: Setting): Decision {
  const moves = found !== undefined && !found.withheld && found.private !== wanted.private;
  const rest = moves ? without(setting.publisher, found) : undefined;
  if (rest && !setting.prune) {
    const cause = `${rest.publishers.join(", ")} published it as ${rest.private ? "private" : "public"}`;
    return { entry: rest, held: { cause, fix: "set the same edge-publish there, or run `sheetbend publish --prune`" } };
  }
  const { entry, held } = publish(wanted, moves ? { ...found, publishers: [setting.publisher] } : found, setting);
  return { entry: entry && { ...entry, private: wanted.private }, held };
}

function publish(wanted: DesiredZone, found: ZoneEntry | undefined, setting: Setting): Decision {
  const { name, zone, expiresAt, modules, source } = wanted;
  const { publisher, explicit, force } = setting.forced?.has(name)
    ? { ...setting, explicit: true, force: true }
    : setting;
  const current = found?.withheld ? undefined : found;
  const others = current?.publishers.filter((other) => other !== publisher) ?? [];
  const contents = zone && contentsOf(zone);
  const replacedSerial = contents?.root === current?.contents?.root ? current?.replacedSerial : undefined;
  const mine: ZoneEntry = {
    name,
    publishers: [publisher, ...others],
    contents,
    expiresAt,
    modules,
    source,
    replacedSerial,
  };
  if (!current?.contents) return { entry: contents ? mine : withPublisher(publisher, current ?? mine) };

  const kept = withPublisher(publisher, current);
  // A zone can expire sooner than the edge was told, as when it is purged.
  if (!contents) return { entry: others.length === 0 && expiresAt !== undefined ? { ...kept, expiresAt } : kept };
  const writes = current.publishers[0] === publisher || explicit;
  const extended = { ...kept, expiresAt: laterExpiry(current.expiresAt, expiresAt, setting.now) };
  if (contents.root === current.contents.root) {
    if (others.length > 0) return { entry: writes ? { ...extended, modules } : extended };
    const bothExpire = expiresAt !== undefined && current.expiresAt !== undefined;
    return {
      entry: bothExpire && expiresAt > (current.expiresAt ?? 0) ? { ...mine, expiresAt: extended.expiresAt } : mine,
    };
  }
  if (contents.root === current.rolledBackFrom && !explicit) {
    const cause = `the edge was rolled back to serial ${current.contents.serial}`;
    return { entry: extended, held: { cause, fix: "change the zone, or run `sheetbend publish`" } };
  }
  if (isLaterSerial(current.contents.serial, contents.serial) && !force) {
    return { entry: kept, held: olderSerial(contents, current.contents) };
  }
  if (current.contents.serial === contents.serial && !writes) {
    const cause = `${current.publishers[0]} has published other records with the same serial ${contents.serial}`;
    return { entry: extended, held: { cause, fix: "raise the serial" } };
  }
  return { entry: mine };
}

function withhold(
  name: string,
  found: ZoneEntry | undefined,
  served: ReadonlyMap<string, ZoneEntry>,
  setting: Setting,
): Decision {
  const { publisher, prune } = setting;
  const rest = found && !prune ? without(publisher, found) : undefined;
  if (rest && !rest.withheld) {
    const cause = `it is withheld here, but published by ${rest.publishers.join(", ")}`;
    return { entry: rest, held: { cause, fix: "withhold it there too, or run `sheetbend publish --prune`" } };
  }
  const labels = keyLabels(name);
  const above = labels.flatMap((_, length) => served.get(labels.slice(0, length).join("")) ?? []);
  if (above.length === 0) return { entry: rest };
  const entry = withPublisher(publisher, found?.withheld ? found : { name, publishers: [], withheld: true });
  return { entry: { ...entry, private: above.every((zone) => zone.private) || undefined } };
}

function olderSerial(mine: ZoneContents, theirs: ZoneContents): Refusal {
  return {
    cause: `serial ${mine.serial} is older than the edge's ${theirs.serial}`,
    fix: "raise the serial, or run `sheetbend publish --force`, or on a gateway `zone-reload -f`",
  };
}

/** Undefined is never. */
function laterExpiry(atEdge: number | undefined, mine: number | undefined, now: number): number | undefined {
  if (atEdge === undefined || mine === undefined) return undefined;
  return mine - atEdge > (mine - now) * EXPIRY_SLACK ? Math.max(mine, atEdge) : atEdge;
}

function withPublisher(publisher: string, entry: ZoneEntry): ZoneEntry {
  return entry.publishers.includes(publisher) ? entry : { ...entry, publishers: [...entry.publishers, publisher] };
}

export function without(publisher: string, entry: ZoneEntry): ZoneEntry | undefined {
  if (!entry.publishers.includes(publisher)) return entry;
  const publishers = entry.publishers.filter((other) => other !== publisher);
  return publishers.length > 0 ? { ...entry, publishers } : undefined;
}

export function isSame(a: ZoneEntry | undefined, b: ZoneEntry | undefined): boolean {
  if (a === b || !a || !b) return a === b;
  return (
    a.contents?.root === b.contents?.root &&
    a.expiresAt === b.expiresAt &&
    a.withheld === b.withheld &&
    a.private === b.private &&
    a.rolledBackFrom === b.rolledBackFrom &&
    a.publishers.join("\n") === b.publishers.join("\n") &&
    isDeepStrictEqual(a.modules, b.modules)
  );
}
