import { existsSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { canonicalText } from "../../../engine/name.ts";
import { formatProblem, InputError, isError, type Problem } from "../../../engine/problem.ts";
import { systemClock } from "../../platform/clock.ts";
import type { WrittenConfig } from "../../platform/config/database.ts";
import { isConfigDatabase, writeConfigDatabase } from "../../platform/config/database.ts";
import { configText } from "../../platform/config/export.ts";
import { type LoadedConfig, loadConfig } from "../../platform/config/load.ts";
import { ConfigTree } from "../../platform/config/tree.ts";
import { printProblems } from "../../platform/log/log.ts";
import { systemProblem } from "../../platform/system-error.ts";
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
    const { config, problems } = loadConfig(await configPathOf(options));
    if (!config) return { problems };
    const inFiles = (await import("./named-files.ts")).namedFileProblems(config);
    const inModules = await (await import("../../server/module/check.ts")).moduleProblems(config);
    return { problems: [...problems, ...inFiles, ...inModules], text: "Configuration is valid\n" };
  },

  async "conf-init"(_args: readonly string[], options: LocalOptions): Promise<Outcome> {
    const path = newDatabasePath(options);
    await writeConfigDatabase(path, { items: [], directory: dirname(resolve(path)) });
    return OK;
  },

  async "conf-import"([file]: readonly string[], options: LocalOptions): Promise<Outcome> {
    const path = newDatabasePath(options);
    const { config, problems, written } = loadConfig(file);
    if (config) await writeConfigDatabase(path, new ConfigTree(written).written());
    return { ...OK, problems };
  },

  async "conf-export"([file]: readonly string[], options: LocalOptions): Promise<Outcome> {
    const loaded = loadConfig(await configPathOf(options));
    return loaded.config ? exportTo(file, loaded.written) : loaded;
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

function newDatabasePath({ confdb, force }: LocalOptions): string {
  if (confdb === undefined) throw new InputError({ cause: "no database is named", fix: "add -C DIRECTORY" });
  if (force || !isConfigDatabase(confdb)) return confdb;
  throw new InputError({ cause: `${confdb} holds a configuration database`, fix: "add -f to replace it" });
}

function exportTo(file: string | undefined, written: WrittenConfig): Outcome {
  const text = configText(written);
  if (file === undefined) return { problems: [], text, result: { text } };
  try {
    // It holds the TSIG secrets.
    writeFileSync(file, text, { mode: 0o640 });
  } catch (error) {
    throw systemProblem(`cannot write ${file}`, error);
  }
  return OK;
}

function zoneProblems(config: NonNullable<LoadedConfig["config"]>, name: string): Problem[] {
  const zone = config.zone.get(name);
  if (!zone) return [{ severity: "error", cause: `the config has no zone ${name}`, fix: "check the name" }];
  const needsNoFile = zone.master.length > 0 || zone["zonefile-load"] === "none" || zone["catalog-role"] === "generate";
  if (needsNoFile && !existsSync(zone.file)) return [];
  return compileZoneFile(zone.file, zone.domain, checksOf(zone, systemClock.now())).problems;
}
