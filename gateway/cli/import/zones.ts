import type { Zone } from "../../../engine/image/zone.ts";
import { canonicalText, parseName } from "../../../engine/name.ts";
import { InputError, isError } from "../../../engine/problem.ts";
import { databaseUrl } from "../../../schema/config/options/providers.ts";
import { Connection } from "../../authority/provider/sql/connection.ts";
import { inRow, zoneNameOf } from "../../authority/provider/sql/read-rows.ts";
import { batchesOf, type Cell, selectZones, type Tables } from "../../authority/provider/sql/tables.ts";
import { insertRecords, OFF, ON, soaColumns } from "../../authority/provider/sql/write-rows.ts";
import { oneLine, printProblems } from "../../platform/log/log.ts";
import { compileZoneFile } from "../../zone/zone-file.ts";
import { listFolder } from "./folder.ts";

export interface DatabaseOptions {
  readonly passwordFile?: string;
  readonly passwordEnv?: string;
}

export interface ZoneImportOptions extends DatabaseOptions {
  readonly to: string;
  readonly replace?: boolean;
}

const PROGRESS_MILLISECONDS = 100;

export async function createTables(url: string, options: DatabaseOptions): Promise<void> {
  const connection = connectionTo(url, options);
  const isNew = await connection.createTables().finally(() => connection.close());
  console.log(isNew ? `created the tables in ${connection.title}` : `${connection.title} has the tables already`);
}

export async function importZones(directory: string, options: ZoneImportOptions): Promise<void> {
  const connection = connectionTo(options.to, options);
  const zones = await readFolder(directory);
  try {
    await connection.createTables();
    await connection.transaction((tables) => writeZones(tables, zones, options.replace === true));
  } finally {
    await connection.close();
  }
  const records = zones.reduce((sum, zone) => sum + zone.layout.recordCount, 0);
  console.log(`imported ${zones.length === 1 ? "1 zone" : `${zones.length} zones`}, ${records} records`);
}

function connectionTo(url: string, { passwordFile, passwordEnv }: DatabaseOptions): Connection {
  const target = { url: databaseUrl(url, process.cwd()), "password-file": passwordFile, "password-env": passwordEnv };
  return new Connection(target, { create: true });
}

async function readFolder(directory: string): Promise<Zone[]> {
  const { zones: files, skipped, errors: problems } = await listFolder(directory);
  const zones: Zone[] = [];
  const outcomes: string[] = [];
  for (const { path, name } of withProgress("reading", files)) {
    const compiled = compileZoneFile(path, parseName(name));
    problems.push(...compiled.problems);
    outcomes.push(`${path}: zone ${name}`);
    for (const file of compiled.files) if (skipped.delete(file)) outcomes.push(`${file}: included in ${name}`);
    if (compiled.zone) zones.push(compiled.zone);
  }
  for (const outcome of outcomes) console.error(oneLine(outcome));
  problems.push(...skipped.values());
  printProblems(problems);
  if (problems.some(isError)) throw new InputError({ cause: "nothing was imported", fix: "mend the errors above" });
  if (zones.length > 0) return zones;
  throw new InputError({ cause: `${directory} holds no zone file`, fix: "name the folder that the files are in" });
}

async function writeZones(tables: Tables, zones: readonly Zone[], replace: boolean): Promise<void> {
  const known = await idsByName(tables);
  const taken = zones.map(nameOf).filter((name) => known.has(name));
  if (taken.length > 0 && !replace) {
    const which = taken.length === 1 ? taken[0] : `${taken[0]} and ${taken.length - 1} more`;
    throw new InputError({ cause: `nothing was imported, as it has ${which} already`, fix: "use --replace" });
  }
  const columnsOf = (zone: Zone) => ({ ...soaColumns(zone.soaRecord), dclass: "IN", secondary: OFF, enabled: ON });
  for (const batch of batchesOf(zones.filter((zone) => !known.has(nameOf(zone))))) {
    const rows = batch.map((zone) => ({ ...columnsOf(zone), name: nameOf(zone), autogenerateserial: ON }));
    await tables.insertInto("zones").values(rows).execute();
  }
  const ids = await idsByName(tables);
  for (const zone of withProgress("writing", zones)) {
    const id = ids.get(nameOf(zone)) ?? null;
    if (known.has(nameOf(zone))) {
      // The row stays, since aliases and a panel's own tables refer to it.
      await tables.updateTable("zones").set(columnsOf(zone)).where("zoneid", "=", id).execute();
      await tables.deleteFrom("records").where("zoneid", "=", id).execute();
    }
    await insertRecords(tables, id, zone.origin, [...zone.records()]);
  }
}

function nameOf(zone: Zone): string {
  return canonicalText(zone.origin);
}

/** Of several rows with one name, the first, which is the one that is served. */
async function idsByName(tables: Tables): Promise<Map<string | undefined, Cell>> {
  const rows = (await selectZones(tables)).reverse();
  return new Map(rows.map((row) => [inRow("", [], () => zoneNameOf(row.name)), row.zoneid]));
}

function* withProgress<Item>(verb: string, items: readonly Item[]): Generator<Item> {
  if (!process.stderr.isTTY) return yield* items;
  let shownAt = performance.now();
  for (const [i, item] of items.entries()) {
    yield item;
    const isLast = i === items.length - 1;
    if (!isLast && performance.now() - shownAt < PROGRESS_MILLISECONDS) continue;
    process.stderr.write(`${verb} zones: ${i + 1} of ${items.length}${isLast ? "\n" : "\r"}`);
    shownAt = performance.now();
  }
}
