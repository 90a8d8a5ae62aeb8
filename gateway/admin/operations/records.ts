import { toHex } from "../../../engine/bytes.ts";
import { Draft } from "../../../engine/image/draft.ts";
import { rootPage } from "../../../engine/image/export.ts";
import { recordsOf, type Zone } from "../../../engine/image/zone.ts";
import { equalNames, formatName, isAtOrBelow, type Name } from "../../../engine/name.ts";
import { Type } from "../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../engine/record.ts";
import { Refusal, refusing, withReason } from "../../platform/refusal.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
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

export interface RecordFilter {
  readonly owner?: string;
  readonly type?: string;
}

/** Records to read: a zone version, or a transaction's view of one. */
export interface RecordView {
  /** Undefined when there is no such name. */
  recordsAt(name: Name): readonly ResourceRecord[] | undefined;
  /** In canonical order, the NSEC3 chain last. */
  records(): Iterable<ResourceRecord>;
}

/** Takes the place of the set with this owner and type. With no data, the set is removed. */
interface RRsetChange {
  readonly owner: string;
  readonly type: string;
  /** By default, that of the set it replaces. */
  readonly ttl?: number;
  readonly data: readonly string[];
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
export async function changeRRsets(
  zone: ManagedZone,
  changes: readonly RRsetChange[],
  { ifVersion }: { ifVersion?: string } = {},
): Promise<{ changed: boolean; serial: number; version: string }> {
  let before: Zone | undefined;
  const after = await commitEdit(zone, "API", (current) => {
    requirePrimary(zone);
    before = requireContents(zone.name, current);
    if (ifVersion !== undefined && ifVersion !== versionOf({ contents: before })) {
      throw new Refusal("version-mismatch", { cause: "the zone has changed since", fix: "read it again and retry" });
    }
    const draft = new Draft(before);
    for (const change of changes) refusing("invalid", () => replaceRRset(draft, change));
    return draft.finish(hashPage);
  });
  const contents = requireContents(zone.name, after ?? before);
  return { changed: after !== undefined, serial: contents.serial, version: versionOf({ contents }) ?? "" };
}

/** Commits an operator's change. Undefined when it changes nothing. */
export async function commitEdit(
  zone: ManagedZone,
  author: string,
  make: (current: Zone | undefined) => Zone | undefined,
): Promise<Zone | undefined> {
  try {
    return await zone.commit({ kind: "edit", serial: "advance", whenFrozen: "run", author, make });
  } catch (error) {
    throw withReason("semantic-check", error);
  }
}

/** Called at an edit's turn, since a reload may change the zone's role while it waits. */
export function requirePrimary(zone: ManagedZone): void {
  if (zone.config.master.length > 0) {
    throw new Refusal("unsupported", { cause: `${zone.name} is a secondary zone`, fix: "change it on its primary" });
  }
}

export function requireContents(name: string, contents: Zone | undefined): Zone {
  if (contents !== undefined) return contents;
  throw new Refusal("empty-zone", { cause: `${name} is not loaded`, fix: "see the log for why" });
}

function replaceRRset(draft: Draft, change: RRsetChange): void {
  const { origin } = draft.base;
  const owner = readOwner(change.owner, origin);
  const type = readType(change.type);
  if (type === Type.RRSIG) {
    throw new Refusal("unsupported", { cause: "signatures are not one set", fix: "let the server sign the zone" });
  }
  if (type === Type.SOA && equalNames(owner, origin) && change.data.length !== 1) {
    throw new Refusal("semantic-check", { cause: "a zone has exactly one SOA record", fix: "give one" });
  }
  const ttl = change.ttl ?? draft.rrset(owner, type)?.ttl;
  draft.removeRRset(owner, type);
  for (const data of change.data) {
    if (ttl === undefined) throw missingTtl();
    draft.add({ owner, type, ttl: checkTtl(ttl), rdata: readData(type, data, origin) });
  }
}

export function missingTtl(): Refusal {
  return new Refusal("no-ttl", { cause: "the first record of a set needs a TTL", fix: "give one" });
}
