import type { Generated, Kysely } from "kysely";

// Eagle DNS's tables. Names are in lower case, which every database takes for the mixed case of the DDL.

/** Drivers give numbers and switches in several forms, and SQLite lets any column hold anything. */
export type Cell = string | number | bigint | boolean | Uint8Array | Date | null;

export interface ZoneRow {
  zoneid: Cell;
  name: Cell;
  dclass: Cell;
  primarydns: Cell;
  adminemail: Cell;
  serial: Cell;
  refresh: Cell;
  retry: Cell;
  expire: Cell;
  minimum: Cell;
  secondary: Cell;
  ttl: Cell;
  downloaded: Cell;
  /** Eagle 1.0's table has neither of these. */
  autogenerateserial?: Cell;
  enabled?: Cell;
}

export interface RecordRow {
  recordid: Cell;
  zoneid: Cell;
  name: Cell;
  type: Cell;
  content: Cell;
  ttl: Cell;
  dclass: Cell;
}

export type Tables = Kysely<{
  zones: Omit<ZoneRow, "zoneid"> & { zoneid: Generated<Cell> };
  records: Omit<RecordRow, "recordid"> & { recordid: Generated<Cell> };
  zonealiases: { zoneid: Cell; alias: Cell };
}>;

/** Rows in one statement, which keeps it well under every database's limit on bound values. */
const BATCH_ROWS = 500;

export function* batchesOf<Item>(items: readonly Item[]): Generator<Item[]> {
  for (let at = 0; at < items.length; at += BATCH_ROWS) yield items.slice(at, at + BATCH_ROWS);
}

export function textOf(cell: Cell | undefined): string {
  return (cell instanceof Uint8Array ? new TextDecoder().decode(cell) : String(cell ?? "")).trim();
}

export function isOn(cell: Cell | undefined): boolean {
  // MySQL's BIT(1) comes as a byte.
  return cell instanceof Uint8Array ? cell[0] === 1 : /^(-?[1-9]\d*|t|true|y|yes|on)$/i.test(textOf(cell));
}

export function isEnabled(row: ZoneRow): boolean {
  return row.enabled === undefined || isOn(row.enabled);
}

/** All zones in order of id, or just one. */
export async function selectZones(tables: Tables, id?: Cell): Promise<ZoneRow[]> {
  const query = tables.selectFrom("zones").selectAll().orderBy("zoneid");
  const rows = await (id === undefined ? query : query.where("zoneid", "=", id)).execute();
  // A result's columns are spelled as the table was created.
  const columns = Object.keys(rows[0] ?? {}).map((column) => [column, column.toLowerCase()] as const);
  for (const row of rows) for (const [column, lower] of columns) Reflect.set(row, lower, Reflect.get(row, column));
  return rows;
}

export function selectRecords(tables: Tables, zoneIds: readonly Cell[]): Promise<RecordRow[]> {
  return tables
    .selectFrom("records")
    .select(["recordid as recordid", "zoneid as zoneid", "name as name", "type as type"])
    .select(["content as content", "ttl as ttl", "dclass as dclass"])
    .where("zoneid", "in", zoneIds)
    .orderBy("recordid")
    .execute();
}
