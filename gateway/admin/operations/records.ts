import { isDeepStrictEqual } from "node:util";
import { toHex } from "../../../engine/bytes.ts";
import { diffZones } from "../../../engine/image/diff.ts";
import { Draft } from "../../../engine/image/draft.ts";
import { rootPage } from "../../../engine/image/export.ts";
import { recordsOf, type Zone } from "../../../engine/image/zone.ts";
import { equalNames, formatName, isAtOrBelow, type Name } from "../../../engine/name.ts";
import type { InputError } from "../../../engine/problem.ts";
import { Type } from "../../../engine/protocol.ts";
import type { ResourceRecord, RRset } from "../../../engine/record.ts";
import { typeName } from "../../../engine/records/types.ts";
import type { Changed, RecordFilter, RRsetChange } from "../../../schema/api.ts";
import type { Difference } from "../../../schema/api-zone.ts";
import { Refusal, refusing, withReason } from "../../platform/refusal.ts";
import { firstFault } from "../../zone/first-fault.ts";
import type { Change, ManagedZone } from "../../zone/managed-zone.ts";
import { hashPage } from "../../zone/page-hash.ts";
import {
  checkTtl,
  type RecordText,
  readData,
  readName,
  readOwner,
  readType,
  recordText,
} from "../../zone/record-text.ts";
import { atField, FieldRefusal } from "./checked.ts";
import { differenceText, entriesOfChange, excerptOf, withoutSerial } from "./difference.ts";

const PREVIEWED_RECORDS = 1000;

/** Records to read: a zone version, or a transaction's view of one. */
export interface RecordView {
  /** Undefined when there is no such name. */
  recordsAt(name: Name): readonly ResourceRecord[] | undefined;
  /** In canonical order, the NSEC3 chain last. */
  records(): Iterable<ResourceRecord>;
}

/** Differs whenever the records do, which a serial does not promise. Undefined while the zone is empty. */
export function versionOf(zone: Pick<ManagedZone, "contents">): string | undefined {
  return zone.contents && toHex(hashPage(rootPage(zone.contents)).subarray(0, 16));
}

export function viewOfZone(contents: Zone | undefined): RecordView {
  const trees = contents ? [contents.names, contents.hashed] : [];
  return {
    recordsAt(name) {
      if (!contents || !isAtOrBelow(name, contents.origin)) return undefined;
      const nodes = trees.flatMap((tree) => tree.get(name) ?? []);
      return nodes.length === 0 ? undefined : nodes.flatMap(recordsOf);
    },
    *records() {
      for (const tree of trees) for (const node of tree) yield* recordsOf(node);
    },
  };
}

/** The records of the version being served now, however long they take to read. A bad filter throws at once. */
export function readRecords(zone: ManagedZone, filter: RecordFilter = {}): IteratorObject<RecordText> {
  return selectRecords(viewOfZone(zone.contents), zone.origin, filter);
}

export function selectRecords(view: RecordView, origin: Name, filter: RecordFilter): IteratorObject<RecordText> {
  const type = filter.type === undefined ? undefined : readType(filter.type);
  const records = filter.owner === undefined ? view.records() : existingName(view, readName(filter.owner, origin));
  return Iterator.from(records)
    .filter((record) => type === undefined || record.type === type)
    .map(recordText);
}

export function existingName(view: RecordView, name: Name): readonly ResourceRecord[] {
  const records = view.recordsAt(name);
  if (records !== undefined) return records;
  throw new Refusal("no-such-name", { cause: `the zone has no name ${formatName(name)}`, fix: "check the owner" });
}

/** Makes all the changes or none. With `ifVersion`, only if that is the zone's `versionOf` when their turn comes. */
export function changeRRsets(
  zone: ManagedZone,
  changes: readonly RRsetChange[],
  { ifVersion, author = "API" }: { ifVersion?: string; author?: string } = {},
): Promise<Changed> {
  return editPrimary(zone, author, (current) => {
    if (ifVersion !== undefined && ifVersion !== versionOf({ contents: current })) {
      throw new Refusal("version-mismatch", { cause: "the zone has changed since", fix: "read it again and retry" });
    }
    return withRRsets(current, changes);
  });
}

/** What `changeRRsets` would do now, after the same checks. */
export async function previewRRsets(zone: ManagedZone, changes: readonly RRsetChange[]): Promise<Difference> {
  // In the zone's turn, since a draft is written into the memory that the next version will use.
  const changeset = await zone.exclusively(async () => {
    const refusal = whyReadOnly(zone);
    if (refusal) throw new Refusal("unsupported", refusal);
    const current = requireContents(zone.name, zone.contents);
    const next = refusing("semantic-check", () => withRRsets(current, changes));
    const fault = firstFault(current, next, zone.config, true);
    if (fault) throw new Refusal("semantic-check", fault);
    return diffZones(current, next);
  });
  return differenceText(await excerptOf(entriesOfChange(changeset), PREVIEWED_RECORDS));
}

export async function editPrimary(zone: ManagedZone, author: string, edit: (current: Zone) => Zone): Promise<Changed> {
  let before: Zone | undefined;
  const after = await commitEdit(zone, author, (current) => {
    requirePrimary(zone);
    before = requireContents(zone.name, current);
    return edit(before);
  });
  const contents = requireContents(zone.name, after ?? before);
  return { changed: after !== undefined, serial: contents.serial, version: versionOf({ contents }) ?? "" };
}

export function whyReadOnly(zone: ManagedZone): InputError | undefined {
  return zone.config.master.length > 0 ? secondaryRefusal(zone) : zone.source.whyReadOnly?.(zone);
}

/** Commits an operator's change. Undefined when it changes nothing. */
export async function commitEdit(zone: ManagedZone, author: string, make: Change["make"]): Promise<Zone | undefined> {
  try {
    return await zone.commit({ kind: "edit", serial: "advance", whenFrozen: "run", author, make });
  } catch (error) {
    throw withReason("semantic-check", error);
  }
}

/** Called at an edit's turn, since a reload may change the zone's role while it waits. */
export function requirePrimary(zone: ManagedZone): void {
  if (zone.config.master.length > 0) throw secondaryRefusal(zone);
}

export function requireContents(name: string, contents: Zone | undefined): Zone {
  if (contents !== undefined) return contents;
  throw new Refusal("empty-zone", { cause: `${name} is not loaded`, fix: "see the log for why" });
}

function secondaryRefusal({ name }: ManagedZone): Refusal {
  return new Refusal("unsupported", { cause: `${name} is a secondary zone`, fix: "change it on its primary" });
}

function withRRsets(current: Zone, changes: readonly RRsetChange[]): Zone {
  const draft = new Draft(current);
  for (const [index, change] of changes.entries()) replaceRRset(draft, change, `rrsets.${index}`);
  return draft.finish(hashPage);
}

function replaceRRset(draft: Draft, change: RRsetChange, field: string): void {
  const { origin } = draft.base;
  const owner = atField(`${field}.owner`, () => readOwner(change.owner, origin));
  const type = atField(`${field}.type`, () => readType(change.type));
  if (type === Type.RRSIG) {
    throw new FieldRefusal(`${field}.type`, "unsupported", {
      cause: "signatures are not one set",
      fix: "let the server sign the zone",
    });
  }
  if (type === Type.SOA && equalNames(owner, origin) && change.data.length !== 1) {
    throw new FieldRefusal(`${field}.data`, "semantic-check", {
      cause: "a zone has exactly one SOA record",
      fix: "give one",
    });
  }
  const present = draft.rrset(owner, type);
  const { was } = change;
  if (was && !atField(`${field}.was`, () => isAsItWas(present, was, type, origin))) {
    const cause = `${formatName(owner)} ${typeName(type)} has changed since it was read`;
    throw new Refusal("version-mismatch", { cause, fix: "read it again and retry" });
  }
  draft.removeRRset(owner, type);
  for (const [line, data] of change.data.entries()) {
    const ttl = atField(`${field}.ttl`, () => {
      const given = change.ttl ?? present?.ttl;
      if (given === undefined) throw missingTtl();
      return checkTtl(given);
    });
    atField(`${field}.data.${line}`, () => draft.add({ owner, type, ttl, rdata: readData(type, data, origin) }));
  }
}

/** An SOA's serial does not count, since it moves with every change of anything else. */
function isAsItWas(
  present: RRset | undefined,
  was: NonNullable<RRsetChange["was"]>,
  type: number,
  origin: Name,
): boolean {
  const identities = (rdatas: readonly Uint8Array[]): Set<string> =>
    new Set(rdatas.map((rdata) => toHex(withoutSerial(type, rdata))));
  const expected = identities(was.data.map((data) => readData(type, data, origin)));
  const isSameTtl = present === undefined || (was.ttl ?? present.ttl) === present.ttl;
  return isSameTtl && isDeepStrictEqual(identities(present?.rdatas ?? []), expected);
}

export function missingTtl(): Refusal {
  return new Refusal("no-ttl", { cause: "the first record of a set needs a TTL", fix: "give one" });
}
