import { hash } from "node:crypto";
import { sql } from "kysely";
import { diffZones } from "../../../../engine/image/diff.ts";
import { type SharedZone, Zone } from "../../../../engine/image/zone.ts";
import { InputError, type Problem } from "../../../../engine/problem.ts";
import type { ResourceRecord } from "../../../../engine/record.ts";
import { isLaterSerial } from "../../../../engine/serial.ts";
import { differsBeyondSerial } from "../../../../engine/soa.ts";
import { type Listing, Marks, type Poll, type Reading, type ZoneProvider } from "../provider.ts";
import { Connection, hasTable, type Session, type Target } from "./connection.ts";
import { compileRows, inRow, zoneNameOf } from "./read-rows.ts";
import * as rows from "./tables.ts";
import { changeRecords, deleteZones, OFF, ON, pinDefaultTtl, soaColumns } from "./write-rows.ts";

interface Entry {
  readonly id: rows.Cell;
  readonly listing: Listing;
  readonly mark: string;
}

/** The zones in one database. Every method waits on it and computes much, so a gateway runs this in a thread. */
export class ZoneDatabase implements ZoneProvider {
  readonly #connection: Connection;
  readonly #marks = new Marks();
  /** By name, as of the last poll. */
  #entries = new Map<string, Entry>();
  /** The connection and the database's version at the last poll, unless we have written since. */
  #polled: { driver: Session["driver"]; version: string | undefined } | undefined;

  constructor(target: Target) {
    this.#connection = new Connection(target);
  }

  async poll(whole: boolean): Promise<Poll> {
    const now = await this.#connection.use(async ({ driver, tables }) => ({
      driver,
      version: await driver.version(tables),
    }));
    const isIdle = now.version && now.version === this.#polled?.version && now.driver === this.#polled.driver;
    if (isIdle && !whole && !this.#marks.pending) return { whole, changed: [], removed: [], problems: [] };
    const problems: Problem[] = [];
    const { entries, changed } = await this.#connection.snapshot(async (session) => {
      const zones = (await rows.selectZones(session.tables)).filter(rows.isEnabled);
      const entries = await this.#list(session, zones, problems);
      const stale = entries.values().filter(({ listing, mark }) => this.#marks.differs(listing.name, mark, whole));
      return { entries, changed: await readEach(session.tables, zones, [...stale]) };
    });
    this.#polled = now;
    this.#entries = entries;
    const marks = new Map(entries.entries().map(([name, { mark }]) => [name, mark]));
    return { ...this.#marks.advance(marks, problems, whole), changed };
  }

  read(name: string): Promise<Reading> {
    return this.#connection.snapshot(async ({ tables }) => {
      const row = await this.#rowOf(tables, name);
      return compileRows(row, await rows.selectRecords(tables, [row.zoneid]));
    });
  }

  /** Writes a change to a primary zone. Rows that someone else has edited meanwhile stay as they are. */
  async writeChange(name: string, from: SharedZone, to: SharedZone, omitted: readonly number[]): Promise<void> {
    const [before, after] = [Zone.fromShared(from), Zone.fromShared(to)];
    const { serial } = after;
    const { added, removed } = diffZones(before, after);
    this.#marks.doubt(name);
    await this.#change(name, async (tables, row) => {
      const isNewSoa = differsBeyondSerial(before.soaRecord, after.soaRecord);
      if (isNewSoa) await pinDefaultTtl(tables, row, after.soaRecord.ttl);
      await changeRecords(tables, row, after.origin, {
        added: without(omitted, added),
        removed: without(omitted, removed),
      });
      const columns = isNewSoa ? soaColumns(after.soaRecord) : {};
      // An edit that no poll has seen yet must still come with a serial of its own.
      const theirs = Number(row.serial);
      const isEdited = row.serial !== null && isLaterSerial(theirs, before.serial);
      const next = isEdited ? ((isLaterSerial(theirs, serial) ? theirs : serial) + 1) >>> 0 : serial;
      await tables
        .updateTable("zones")
        .set({ ...columns, serial: next })
        .where("zoneid", "=", row.zoneid)
        .execute();
    });
  }

  /** Notes that a secondary is in step with its primary, and writes its records if `isNew` or the rows lag. */
  async writeCopy(
    name: string,
    copy: SharedZone,
    serial: number,
    omitted: readonly number[],
    isNew: boolean,
  ): Promise<void> {
    const zone = Zone.fromShared(copy);
    await this.#change(name, async (tables, row) => {
      if (!rows.isOn(row.secondary)) return;
      const { primarydns: _, ...columns } = soaColumns(zone.soaRecord);
      if (isNew || rows.textOf(row.serial) !== String(serial)) {
        await pinDefaultTtl(tables, row, columns.ttl);
        await changeRecords(tables, row, zone.origin, { added: without(omitted, [...zone.records()]), removed: "all" });
      }
      await tables
        .updateTable("zones")
        .set({ ...columns, serial, downloaded: sql`current_timestamp` })
        .where("zoneid", "=", row.zoneid)
        .execute();
    });
  }

  /** Records a serial that the server chose, unless the row's has moved on. */
  async writeSerial(name: string, serial: number): Promise<void> {
    await this.#change(name, async (tables, row) => {
      if (row.serial !== null && !isLaterSerial(serial, Number(row.serial))) return;
      await tables.updateTable("zones").set({ serial }).where("zoneid", "=", row.zoneid).execute();
    });
  }

  /** Makes the secondary rows whose primaryDNS is `catalog` those of `members`. Returns the names that other rows hold. */
  replicate(catalog: string, members: readonly string[]): Promise<string[]> {
    this.#polled = undefined;
    return this.#connection.transaction(async (tables) => {
      const missing = new Set(members);
      const surplus: rows.Cell[] = [];
      const taken: string[] = [];
      for (const row of await rows.selectZones(tables)) {
        const name = inRow("", [], () => zoneNameOf(row.name)) ?? "";
        const isReplica = rows.isOn(row.secondary) && rows.textOf(row.primarydns) === catalog;
        const isMember = missing.delete(name);
        if (isReplica && !isMember) surplus.push(row.zoneid);
        if (isMember && !isReplica) taken.push(name);
      }
      await deleteZones(tables, surplus);
      const shared = { dclass: "IN", primarydns: catalog, secondary: ON, autogenerateserial: OFF, enabled: ON };
      for (const names of rows.batchesOf([...missing])) {
        const values = names.map((name) => ({ name, ...shared }));
        await tables.insertInto("zones").values(values).execute();
      }
      return taken;
    });
  }

  close(): Promise<void> {
    return this.#connection.close();
  }

  async #list(session: Session, zones: readonly rows.ZoneRow[], problems: Problem[]): Promise<Map<string, Entry>> {
    const digests = await digestsOf(session);
    const aliases = await aliasesOf(session, problems);
    const entries = new Map<string, Entry>();
    for (const row of zones) {
      const id = row.zoneid;
      // A row that has lost its name to a typing error is a bad row of the zone that it was.
      const name =
        inRow(`zoneID ${id}`, problems, () => zoneNameOf(row.name)) ??
        this.#entries.values().find((entry) => entry.id === id)?.listing.name;
      if (name === undefined) continue;
      if (entries.has(name)) {
        const cause = `zoneID ${entries.get(name)?.id} and zoneID ${id} are both ${name}, and the first is used`;
        problems.push({ severity: "warning", cause, fix: "remove or disable one" });
        continue;
      }
      const primary = rows.isOn(row.secondary) ? rows.textOf(row.primarydns) : undefined;
      const listing = { name, primary, aliases: aliases.get(String(id)) };
      entries.set(name, { id, listing, mark: markOf(row, listing, digests.get(String(id))) });
    }
    return entries;
  }

  #change(name: string, work: (tables: rows.Tables, row: rows.ZoneRow) => Promise<void>): Promise<void> {
    this.#polled = undefined;
    return this.#connection.transaction(async (tables) => {
      // A write that changes nothing takes the lock, in the one way that all three databases share.
      const id = this.#entries.get(name)?.id ?? null;
      await tables.updateTable("zones").set({ serial: sql`serial` }).where("zoneid", "=", id).execute();
      await work(tables, await this.#rowOf(tables, name));
    });
  }

  async #rowOf(tables: rows.Tables, name: string): Promise<rows.ZoneRow> {
    if (this.#entries.size === 0)
      throw new InputError({ cause: "it has not been read yet", fix: "check that it is up" });
    const [row] = await rows.selectZones(tables, this.#entries.get(name)?.id ?? null);
    if (row !== undefined && zoneNameOf(row.name) === name) return row;
    throw new InputError({ cause: `the row of ${name} is gone`, fix: "try again after the next poll" });
  }
}

function without(types: readonly number[], records: readonly ResourceRecord[]): ResourceRecord[] {
  return records.filter(({ type }) => !types.includes(type));
}

/** A secondary's records are ours to write, so a change in them is no news. */
function markOf(row: rows.ZoneRow, listing: Listing, digest: string | undefined): string {
  const soa = [row.primarydns, row.adminemail, row.serial, row.refresh, row.retry, row.expire, row.minimum, row.ttl];
  const contents = listing.primary === undefined ? [...soa, row.dclass, row.autogenerateserial, digest] : [];
  return hash("sha256", JSON.stringify([listing, row.zoneid, row.name, ...contents]), "base64");
}

async function digestsOf({ tables, driver }: Session): Promise<Map<string, string>> {
  const query = tables.selectFrom("records").select(["zoneid as id", driver.digest.as("digest")]);
  return new Map((await query.groupBy("zoneid").execute()).map(({ id, digest }) => [String(id), String(digest)]));
}

async function aliasesOf(session: Session, problems: Problem[]): Promise<Map<string, string[]>> {
  const aliases = new Map<string, string[]>();
  if (!(await hasTable(session, "zonealiases"))) return aliases;
  const query = session.tables.selectFrom("zonealiases").select(["zoneid as id", "alias as alias"]);
  for (const { id, alias } of await query.orderBy("alias").execute()) {
    const name = inRow(`an alias of zoneID ${id}`, problems, () => zoneNameOf(alias));
    if (name !== undefined) aliases.set(String(id), [...(aliases.get(String(id)) ?? []), name]);
  }
  return aliases;
}

async function readEach(
  tables: rows.Tables,
  zones: readonly rows.ZoneRow[],
  entries: readonly Entry[],
): Promise<Poll["changed"]> {
  const changed = [];
  const listings = new Map(entries.map(({ id, listing }) => [id, listing]));
  for (const batch of rows.batchesOf(zones.filter(({ zoneid }) => listings.has(zoneid)))) {
    const ids = batch.map(({ zoneid }) => zoneid);
    const records = Map.groupBy(await rows.selectRecords(tables, ids), ({ zoneid }) => String(zoneid));
    for (const row of batch) {
      const listing = listings.get(row.zoneid);
      if (listing) changed.push({ listing, reading: compileRows(row, records.get(String(row.zoneid)) ?? []) });
    }
  }
  return changed;
}
