import { PROOF_TYPES, SIGNER_APEX_TYPES } from "../../../engine/dnssec/rrsets.ts";
import type { Changeset } from "../../../engine/image/diff.ts";
import { Type } from "../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../engine/record.ts";
import { differsBeyondSerial, withSoaSerial } from "../../../engine/soa.ts";
import type { Difference } from "../../../schema/api-zone.ts";
import { isSliceOver, pace } from "../../platform/pace.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { recordText } from "../../zone/record-text.ts";

type Entry = readonly [list: keyof Changeset, record: ResourceRecord];

/** The first records of a change, and how many more it has. */
export interface Excerpt extends Changeset {
  readonly omitted: number;
}

/** The server makes such records by itself, so an edit of them would not last. */
export function isMaintained(
  { config, origin }: ManagedZone,
  { owner, type }: Pick<ResourceRecord, "owner" | "type">,
): boolean {
  if (PROOF_TYPES.includes(type)) return true;
  if (owner.length !== origin.length) return false;
  if (type === Type.ZONEMD) return config["zonemd-generate"] !== "none";
  return config["dnssec-signing"] && SIGNER_APEX_TYPES.includes(type);
}

/** An SOA's data with the serial taken out. Any other record's is as it is. */
export function withoutSerial(type: number, rdata: Uint8Array): Uint8Array {
  return type === Type.SOA ? withSoaSerial(rdata, 0) : rdata;
}

/** Leaves out what comes with every change, and keeps at most `limit` records in each list. */
export async function excerptOf(entries: Iterable<Entry>, limit: number): Promise<Excerpt> {
  const kept: Changeset = { removed: [], added: [] };
  const soas: Partial<Record<keyof Changeset, ResourceRecord>> = {};
  let omitted = 0;
  for (const [list, record] of entries) {
    if (isSliceOver()) await pace();
    if (record.type === Type.ZONEMD || PROOF_TYPES.includes(record.type)) continue;
    if (record.type === Type.SOA) soas[list] = record;
    else if (kept[list].length < limit) kept[list].push(record);
    else omitted++;
  }
  const { removed, added } = soas;
  if (!removed || !added || !differsBeyondSerial(removed, added)) return { ...kept, omitted };
  return { removed: [removed, ...kept.removed], added: [added, ...kept.added], omitted };
}

export function entriesOfChange({ removed, added }: Changeset): Entry[] {
  return [...removed.map((record): Entry => ["removed", record]), ...added.map((record): Entry => ["added", record])];
}

export function differenceText({ removed, added, omitted }: Excerpt): Difference {
  return { removed: removed.map(recordText), added: added.map(recordText), omitted };
}
