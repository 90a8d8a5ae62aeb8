import { toHex } from "../../../../engine/bytes.ts";
import type { Changeset } from "../../../../engine/image/diff.ts";
import { canonicalText, formatName, type Name } from "../../../../engine/name.ts";
import { Type } from "../../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../../engine/record.ts";
import { canonicalRdata, formatRdata } from "../../../../engine/records/rdata.ts";
import { typeName } from "../../../../engine/records/types.ts";
import { readSoa } from "../../../../engine/soa.ts";
import { defaultTtlOf, inRow, recordOf } from "./read-rows.ts";
import { batchesOf, type Cell, selectRecords, type Tables, type ZoneRow } from "./tables.ts";

/** Text, which each database takes for its own kind of switch. */
export const ON = "1";
export const OFF = "0";

export function soaColumns({ rdata, ttl }: ResourceRecord) {
  const { primary, mailbox, ...numbers } = readSoa(rdata);
  return { primarydns: formatName(primary), adminemail: formatName(mailbox), ...numbers, ttl };
}

export async function insertRecords(
  tables: Tables,
  zoneid: Cell,
  origin: Name,
  records: readonly ResourceRecord[],
): Promise<void> {
  for (const batch of batchesOf(records.filter(({ type }) => type !== Type.SOA))) {
    const rows = batch.map(({ owner, type, ttl, rdata }) => {
      const name = owner.length === origin.length ? "@" : formatName(owner.subarray(0, -origin.length)).slice(0, -1);
      return { zoneid, name, type: typeName(type), content: formatRdata(type, rdata), ttl, dclass: "IN" };
    });
    await tables.insertInto("records").values(rows).execute();
  }
}

/**
 * Applies a change to a zone's records, where "all" removes whatever is not added. A row is matched by what it means,
 * however it is spelled, and one that stays keeps its id and its spelling.
 */
export async function changeRecords(
  tables: Tables,
  zone: ZoneRow,
  origin: Name,
  change: { readonly added: Changeset["added"]; readonly removed: Changeset["removed"] | "all" },
): Promise<void> {
  const added = new Map(change.added.map((record) => [identityOf(record), record]));
  const removed = change.removed === "all" ? undefined : new Set(change.removed.map(identityOf));
  const defaultTtl = inRow("", [], () => defaultTtlOf(zone)) ?? -1;
  const missing = new Map(added);
  const surplus: Cell[] = [];
  for (const row of await selectRecords(tables, [zone.zoneid])) {
    const record = inRow("", [], (warn) => recordOf(row, origin, defaultTtl, warn));
    const identity = record ? identityOf(record) : "";
    const wanted = added.get(identity);
    missing.delete(identity);
    if (wanted === undefined) {
      if (removed?.has(identity) ?? true) surplus.push(row.recordid);
    } else if (wanted.ttl !== record?.ttl) {
      await tables.updateTable("records").set({ ttl: wanted.ttl }).where("recordid", "=", row.recordid).execute();
    }
  }
  for (const ids of batchesOf(surplus)) await tables.deleteFrom("records").where("recordid", "in", ids).execute();
  await insertRecords(tables, zone.zoneid, origin, [...missing.values()]);
}

/** Before the zone's TTL changes: the records that took it as their own keep the value that they had. */
export async function pinDefaultTtl(tables: Tables, zone: ZoneRow, newTtl: number): Promise<void> {
  const ttl = inRow("", [], () => defaultTtlOf(zone));
  if (ttl === undefined || ttl === newTtl) return;
  await tables.updateTable("records").set({ ttl }).where("zoneid", "=", zone.zoneid).where("ttl", "is", null).execute();
}

/** SQLite cascades a delete only on connections that ask for it, and not every database has the foreign key. */
export async function deleteZones(tables: Tables, ids: readonly Cell[]): Promise<void> {
  for (const batch of batchesOf(ids)) {
    await tables.deleteFrom("records").where("zoneid", "in", batch).execute();
    await tables.deleteFrom("zones").where("zoneid", "in", batch).execute();
  }
}

function identityOf({ owner, type, rdata }: ResourceRecord): string {
  return `${canonicalText(owner)} ${type} ${toHex(canonicalRdata(type, rdata))}`;
}
