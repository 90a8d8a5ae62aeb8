import { existsSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { canonicalText } from "../../../engine/name.ts";
import { formatProblem, InputError, isError, type Problem } from "../../../engine/problem.ts";
import { configSchema } from "../../../schema/config/json-schema.ts";
import { systemClock } from "../../platform/clock.ts";
import { isConfigDatabase, readConfigDatabase, writeConfigDatabase } from "../../platform/config/database.ts";
import { configText } from "../../platform/config/export.ts";
import { type LoadedConfig, loadConfig, loadItems, resolveWritten } from "../../platform/config/load.ts";
import { ConfigTree } from "../../platform/config/tree.ts";
import { KNOT_NAME } from "../../platform/knot-name.ts";
import { printProblems } from "../../platform/log/log.ts";
import { attempting } from "../../platform/system-error.ts";
import { readName } from "../../zone/record-text.ts";
import { checksOf, compileZoneFile } from "../../zone/zone-file.ts";
import { type ConfigOptions, configPathOf } from "./options.ts";
import { jsonOutcome } from "./outcome.ts";

// The verbs that need a config but no server.

interface LocalOptions extends ConfigOptions {
  readonly force?: boolean;
  readonly json?: boolean;
}

interface Outcome {
  readonly problems: readonly Problem[];
  /** Printed unless a problem is an error. */
  readonly text?: string;
  /** What --json has for results, in place of the problems. */
  readonly result?: unknown;
}

const OK: Outcome = { problems: [], text: "OK\n" };

const LOCAL_VERBS = {
  async "conf-check"(_args: readonly string[], options: LocalOptions): Promise<Outcome> {
    const { config, problems, written } = loadConfig(await configPathOf(options));
    if (!config) return { problems };
    const inFiles = (await import("./named-files.ts")).namedFileProblems(config);
    const inModules = await (await import("../../server/module/check.ts")).moduleProblems(config);
    // Knot's unit runs knotc conf-check at every start.
    const report = KNOT_NAME ? "" : await (await import("./move-report.ts")).moveReport(config, written);
    return { problems: [...problems, ...inFiles, ...inModules], text: `Configuration is valid\n${report}` };
  },

  async "conf-init"(_args: readonly string[], options: LocalOptions): Promise<Outcome> {
    const path = newDatabasePath(options);
    await writeConfigDatabase(path, { items: [], directory: dirname(resolve(path)) });
    return OK;
  },

  async "conf-import"(args: readonly string[], options: LocalOptions): Promise<Outcome> {
    const { file, hasFilter: adds } = fileAndFilter(args, "+nopurge");
    if (file === undefined) throw new InputError({ cause: "no file is named", fix: "name the config to import" });
    const path = newDatabasePath(options);
    const { config, problems, written } = adds && isConfigDatabase(path) ? withFileAdded(path, file) : loadConfig(file);
    if (config) await writeConfigDatabase(path, new ConfigTree(written).written());
    return { ...OK, problems };
  },

  async "conf-export"(args: readonly string[], options: LocalOptions): Promise<Outcome> {
    const { file, hasFilter: wantsSchema } = fileAndFilter(args, "+schema");
    if (wantsSchema) return exportTo(file, `${JSON.stringify(configSchema(), undefined, 2)}\n`, 0o644);
    const loaded = loadConfig(await configPathOf(options));
    // It holds the TSIG secrets.
    return loaded.config ? exportTo(file, configText(loaded.written), 0o640) : loaded;
  },

  async "zone-check"(names: readonly string[], options: LocalOptions): Promise<Outcome> {
    const { config, problems } = loadConfig(await configPathOf(options));
    if (!config) return { problems };
    const wanted = names.filter((name) => name !== "--").map((name) => canonicalText(readName(name)));
    const found = (wanted.length > 0 ? wanted : [...config.zone.keys()]).flatMap((name) => zoneProblems(config, name));
    const graded = (problem: Problem): Problem =>
      options.force && problem.severity === "warning" ? { ...problem, severity: "error" } : problem;
    return { problems: found.map(graded) };
  },
};

export type LocalVerb = keyof typeof LOCAL_VERBS;

/** Prints the outcome, and returns whether it had no error. */
export async function runLocal(verb: LocalVerb, args: readonly string[], options: LocalOptions): Promise<boolean> {
  const errors: string[] = [];
  const run = async (): Promise<Outcome> => {
    const outcome = await LOCAL_VERBS[verb](args, options);
    for (const problem of outcome.problems) if (isError(problem)) errors.push(formatProblem(problem));
    return outcome;
  };
  async function* values(): AsyncGenerator<readonly unknown[]> {
    const { problems, result } = await run();
    yield result === undefined ? problems : [result];
  }
  async function* text(): AsyncGenerator<string> {
    const { problems, text } = await run();
    printProblems(problems);
    if (text && errors.length === 0) yield text;
  }
  await pipeline(options.json ? jsonOutcome(values(), errors) : text(), process.stdout, { end: false });
  return errors.length === 0;
}

function fileAndFilter(args: readonly string[], filter: string): { file: string | undefined; hasFilter: boolean } {
  const [file, ...others] = args.filter((argument) => argument !== filter);
  const stray = file?.startsWith("+") ? file : others[0];
  if (stray === undefined) return { file, hasFilter: args.includes(filter) };
  throw new InputError({ cause: `"${stray}" is not understood`, fix: `give one file, and perhaps ${filter}` });
}

/** As if the database included the file, so its relative paths start where the database's do. */
function withFileAdded(path: string, file: string): LoadedConfig {
  const [stored, added] = [readConfigDatabase(path), loadItems(file)];
  if (added.problems.some(isError)) return { config: undefined, problems: added.problems, written: stored };
  return resolveWritten({ ...stored, items: [...stored.items, ...added.items] });
}

function newDatabasePath({ confdb, force }: LocalOptions): string {
  if (confdb === undefined) throw new InputError({ cause: "no database is named", fix: "add -C DIRECTORY" });
  if (force || !isConfigDatabase(confdb)) return confdb;
  throw new InputError({ cause: `${confdb} holds a configuration database`, fix: "add -f to replace it" });
}

function exportTo(file: string | undefined, text: string, mode: number): Outcome {
  if (file === undefined) return { problems: [], text, result: { text } };
  attempting(`cannot write ${file}`, () => writeFileSync(file, text, { mode }));
  return OK;
}

function zoneProblems(config: NonNullable<LoadedConfig["config"]>, name: string): Problem[] {
  const zone = config.zone.get(name);
  if (!zone) return [{ severity: "error", cause: `the config has no zone ${name}`, fix: "check the name" }];
  const needsNoFile = zone.master.length > 0 || zone["zonefile-load"] === "none" || zone["catalog-role"] === "generate";
  if (needsNoFile && !existsSync(zone.file)) return [];
  return compileZoneFile(zone.file, zone.domain, checksOf(zone, systemClock.now())).problems;
}
