import { equalBytes } from "../../../engine/bytes.ts";
import type { Changeset } from "../../../engine/image/diff.ts";
import { Draft } from "../../../engine/image/draft.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { formatName } from "../../../engine/name.ts";
import { Type } from "../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../engine/record.ts";
import { typeName } from "../../../engine/records/types.ts";
import type { Changed } from "../../../schema/api.ts";
import type { History, HistorySearch, Version } from "../../../schema/api-zone.ts";
import { recordsOfChange } from "../../authority/store/change-format.ts";
import type { PastVersion } from "../../authority/store/journal.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { hashPage } from "../../zone/page-hash.ts";
import type { Excerpt } from "./difference.ts";
import { differenceText, excerptOf, isMaintained, withoutSerial } from "./difference.ts";
import { editPrimary, whyReadOnly } from "./records.ts";
import type { RunningGateway } from "./running-gateway.ts";

/** How many removed and added records are shown in a list, and of one version. */
const LISTED_RECORDS = 10;
const SHOWN_RECORDS = 1000;
/** A list does not read a larger change. */
const LISTED_BYTES = 1024 * 1024;
const MOST_UNDONE_RECORDS = 10_000;

type Uses = Pick<RunningGateway, "store">;

export async function listVersions(
  { store }: Uses,
  zone: ManagedZone,
  { from, limit }: HistorySearch,
): Promise<History> {
  const found = store.versions(zone, limit + 1, from);
  const versions: Version[] = [];
  for (const past of found.slice(0, limit)) {
    const change = past.bytes <= LISTED_BYTES ? past.change() : undefined;
    versions.push(report(zone, past, change && (await excerptOf(recordsOfChange(change), LISTED_RECORDS))));
  }
  return { versions, next: found[limit]?.serial };
}

export async function showVersion(gateway: Uses, zone: ManagedZone, serial: number): Promise<Version> {
  return report(zone, ...(await readVersion(gateway, zone, serial, SHOWN_RECORDS)));
}

/** Takes back what one version changed, as a new version. What has changed elsewhere since then stays. */
export async function undoVersion(gateway: Uses, zone: ManagedZone, serial: number, author: string): Promise<Changed> {
  const [, excerpt] = await readVersion(gateway, zone, serial, MOST_UNDONE_RECORDS);
  if (excerpt.omitted > 0) {
    throw new Refusal("limit", {
      cause: "the change is too large to undo",
      fix: "restore a backup, or load the earlier file",
    });
  }
  return editPrimary(zone, `undo of ${serial}, ${author}`, (current) => {
    const change = editedPart(zone, excerpt);
    if (change.removed.length + change.added.length > 0) return reverse(current, change);
    throw new Refusal("unsupported", { cause: "only the server's own records changed", fix: "choose another version" });
  });
}

async function readVersion(
  { store }: Uses,
  zone: ManagedZone,
  serial: number,
  limit: number,
): Promise<[PastVersion, Excerpt]> {
  const [past] = store.versions(zone, 1, serial);
  const change = past?.change();
  if (change) return [past, await excerptOf(recordsOfChange(change), limit)];
  throw new Refusal("not-found", {
    cause: `the journal has no change that made serial ${serial}`,
    fix: "see the history for those it has, and raise journal-max-depth to keep more",
  });
}

function report(
  zone: ManagedZone,
  { serial, fromSerial, time, author }: PastVersion,
  excerpt: Excerpt | undefined,
): Version {
  const { removed = [], added = [] } = excerpt ? editedPart(zone, excerpt) : {};
  return {
    serial,
    previousSerial: fromSerial,
    at: time,
    source: author,
    difference: excerpt && differenceText(excerpt),
    canUndo: removed.length + added.length > 0 && whyReadOnly(zone) === undefined,
  };
}

function editedPart(zone: ManagedZone, { removed, added }: Changeset): Changeset {
  const isEdited = (record: ResourceRecord): boolean => !isMaintained(zone, record);
  return { removed: removed.filter(isEdited), added: added.filter(isEdited) };
}

function reverse(current: Zone, { removed, added }: Changeset): Zone {
  const draft = new Draft(current);
  for (const record of added) {
    const { owner, type, ttl, rdata } = record;
    const present = draft.rrset(owner, type);
    const served = type === Type.SOA ? current.soaRecord.rdata : rdata;
    const isSame = present?.ttl === ttl && equalBytes(withoutSerial(type, served), withoutSerial(type, rdata));
    if (!isSame || !draft.remove({ owner, type, rdata: served })) throw changedSince(record);
  }
  for (const record of removed) {
    // A change of TTL has every record of the set in both lists, so what is left of a set keeps its own.
    const ttl = draft.rrset(record.owner, record.type)?.ttl ?? record.ttl;
    if (!draft.add({ ...record, ttl })) throw changedSince(record);
  }
  return draft.finish(hashPage);
}

function changedSince({ owner, type }: ResourceRecord): Refusal {
  return new Refusal("version-mismatch", {
    cause: `${formatName(owner)} ${typeName(type)} has changed again since`,
    fix: "undo the later change first, or edit the records",
  });
}
