import { appendFile, mkdir } from "node:fs/promises";
import { dirname } from "node:path";
import { stringify } from "yaml";
import type { Context } from "../../platform/context.ts";
import { replaceFile } from "../../platform/files/durable.ts";
import { systemProblem } from "../../platform/system-error.ts";
import type { Counter } from "../../server/module/service.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";

type Sections = Record<string, Record<string, number | Record<string, number>>>;

/** Writes one YAML document, laid out as Knot's. */
export function dumpCounters(
  { config, clock, zones }: Context<{ zones: ZoneSet }>,
  countersOf: (zone?: string) => Counter[],
): Promise<void> {
  const ofZones = Array.from(zones, ({ name }) => [name, countersOf(name)] as const)
    .filter(([, counters]) => counters.length > 0)
    .map(([name, counters]) => [name, nest(counters)]);
  const document = {
    time: new Date(1000 * clock.now()).toISOString().replace(/\.\d+Z$/, "+0000"),
    identity: config.server.identity,
    ...nest(countersOf()),
    ...(ofZones.length > 0 && { zone: Object.fromEntries(ofZones) }),
  };
  const { file, append } = config.statistics;
  return (append ? appendText : replaceFile)(file, `---\n${stringify(document)}`);
}

async function appendText(path: string, text: string): Promise<void> {
  try {
    await mkdir(dirname(path), { recursive: true });
    await appendFile(path, text);
  } catch (error) {
    throw systemProblem(`cannot write ${path}`, error);
  }
}

/** Counters at 0 are left out, but for the server's own. */
function nest(counters: readonly Counter[]): Sections {
  const sections: Sections = {};
  for (const { section, item, id, value } of counters) {
    if (value === 0 && section !== "server") continue;
    sections[section] ??= {};
    const items = sections[section];
    items[item] = id === undefined ? value : Object.assign(items[item] ?? {}, { [id]: value });
  }
  return sections;
}
