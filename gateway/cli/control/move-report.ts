// What `conf-check` adds on a host where knotd has run.

import { existsSync } from "node:fs";
import { join } from "node:path";
import { formatProblem, problemOf } from "../../../engine/problem.ts";
import type { Config } from "../../../schema/config/config.ts";
import { ALL_SECTIONS, currentName } from "../../../schema/config/sections.ts";
import { whyWithheld } from "../../../schema/edge/eligibility.ts";
import { KeyDatabase } from "../../authority/dnssec/keys/database.ts";
import { readKnotJournal } from "../../authority/dnssec/keys/knot/journal.ts";
import type { WrittenConfig } from "../../platform/config/database.ts";
import { oneLine } from "../../platform/log/log.ts";

const NAMES_SHOWN = 5;

/** Empty if no database of Knot's is found. */
export async function moveReport(config: Config, { items }: WrittenConfig): Promise<string> {
  const { database, knotPlaces } = config;
  const found = (...directories: readonly string[]): string[] =>
    directories.filter((directory) => existsSync(join(directory, "data.mdb")));
  const keys = found(database["kasp-db"], ...knotPlaces.keys);
  const journals = found(database["journal-db"], ...knotPlaces.journal);
  if (keys.length + journals.length + found(database["timer-db"]).length === 0) return "";
  const idle = items.filter(({ section, option }) => ALL_SECTIONS.get(currentName(section))?.options[option]?.noEffect);
  const idleNames = [...new Set(idle.map(({ section, option }) => `${section}.${option}`))];
  const lines = [
    ...(await orFault("Keys", () => keyLines(config, keys))),
    ...(await orFault("Journal", () => journalLines(config, journals))),
    `Options without effect: ${idleNames.join(", ") || "none"}`,
    ...edgeLines(config),
  ];
  return `\nMoving from Knot\n${lines.map((line) => `  ${oneLine(line)}\n`).join("")}`;
}

async function orFault(subject: string, lines: () => string[] | Promise<string[]>): Promise<string[]> {
  try {
    return await lines();
  } catch (error) {
    return [`${subject}: ${formatProblem(problemOf(error))}`];
  }
}

async function keyLines(config: Config, directories: readonly string[]): Promise<string[]> {
  const database = new KeyDatabase(config.database["kasp-db"], config.knotPlaces.keys);
  try {
    const signed = [...config.zone].filter(([, zone]) => zone["dnssec-signing"]).map(([name]) => name);
    const { ours = [], knots = [] } = Object.groupBy(database.zones(), (name) =>
      database.revisionOf(name) > 0 ? "ours" : "knots",
    );
    const known = new Set([...ours, ...knots]);
    const count = knots.reduce((sum, name) => sum + database.read(name).state.keys.length, 0);
    return [
      knots.length > 0
        ? `Keys: ${count} will be taken over from ${directories.join(" and ")}, for ${listed(knots)}`
        : "Keys: none to take over",
      ...lineOf("Keys: Sheetbend has its own already for", ours),
      ...lineOf(
        "Keys: NONE found, though signing is on, for",
        signed.filter((name) => !known.has(name)),
      ),
    ];
  } finally {
    await database.close();
  }
}

function journalLines(config: Config, directories: readonly string[]): string[] {
  if (directories.length === 0) return ["Journal: none to take over"];
  return directories.flatMap((directory) => {
    const histories = [...config.zone].flatMap(([name, { domain, file }]) => {
      const isAhead = readKnotJournal(
        join(directory, "data.mdb"),
        domain,
        (history) => history.flushedSerial !== history.lastSerial,
      );
      return isAhead === undefined ? [] : [{ name, needsFlush: isAhead || !existsSync(file) }];
    });
    const unflushed = histories.filter(({ needsFlush }) => needsFlush).map(({ name }) => name);
    return [
      `Journal: serials and changes will be taken over from ${directory}, for ${listed(histories.map(({ name }) => name))}`,
      ...lineOf("Journal: ahead of the zone file, so run `knotc -f zone-flush` first, for", unflushed),
    ];
  });
}

function edgeLines(config: Config): string[] {
  const byReason = Map.groupBy(config.zone, ([, zone]) => whyWithheld(zone, config));
  const will = config.edge.url ? "will" : "once edge.url is set, will";
  return [...byReason].map(([reason, zones]) => {
    const names = listed(zones.map(([name]) => name));
    return reason === undefined ? `Edge: ${will} get ${names}` : `Edge: will not get ${names}, as ${reason}`;
  });
}

function lineOf(start: string, names: readonly string[]): string[] {
  return names.length > 0 ? [`${start} ${listed(names)}`] : [];
}

function listed(names: readonly string[]): string {
  if (names.length === 0) return "no zone";
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : "";
  return names.slice(0, NAMES_SHOWN).join(" ") + more;
}
