import { createRequire } from "node:module";
import { dirname, resolve } from "node:path";
import { formatProblem, InputError, isError, type Problem, problemOf } from "../../../engine/problem.ts";
import type { RawItem } from "../../../schema/config/raw-item.ts";
import { type ReadResult, readItems } from "../../../schema/config/read.ts";
import { type ConfigResult, resolveConfig } from "../../../schema/config/resolve.ts";
import type { LoadYaml } from "../../../schema/config/text/yaml-blocks.ts";
import type { WrittenConfig } from "./database.ts";
import { isConfigDatabase, readConfigDatabase } from "./database.ts";
import { ConfigFiles } from "./files.ts";
import { hostFacts } from "./host.ts";
import { misplacedStorage } from "./relative-storage.ts";

export const loadYaml: LoadYaml = () => createRequire(import.meta.url)("yaml");

export interface LoadedConfig extends ConfigResult {
  readonly written: WrittenConfig;
}

/**
 * Reads and checks a config file and its includes, or the directory of a configuration database. The problems come in
 * the order of the files and their lines.
 */
export function loadConfig(path: string): LoadedConfig {
  const files = new ConfigFiles();
  const { items, directory, ...read } = loadItems(path, files);
  const written = isConfigDatabase(path) || !read.complete ? { items, directory } : remakeable(items, directory, files);
  const resolved = read.complete ? resolveWritten(written) : undefined;
  const problems = [...read.problems, ...(resolved?.problems ?? [])];
  if (resolved?.config) problems.push(...misplacedStorage(written, resolved.config));
  const order = new Map<string | undefined, number>([...new Set(files.paths)].map((file, index) => [file, index]));
  const rank = (problem: Problem): number => order.get(problem.file) ?? 0;
  problems.sort((a, b) => rank(a) - rank(b) || (a.line ?? 0) - (b.line ?? 0));
  return { config: problems.some(isError) ? undefined : resolved?.config, problems, written };
}

/** The items weigh six times their text, and few ask for them once the config is resolved, so only the text is kept. */
function remakeable(items: readonly RawItem[], directory: string, { requests }: ConfigFiles): WrittenConfig {
  let known = new WeakRef(items);
  return {
    directory,
    get items() {
      const [[main], ...includes] = requests;
      const replay = includes.values();
      const made = known.deref() ?? readItems(main, () => replay.next().value ?? [], loadYaml).items;
      known = new WeakRef(made);
      return made;
    },
  };
}

/** The first stage alone. */
export function loadItems(path: string, files = new ConfigFiles()): WrittenConfig & Omit<ReadResult, "items"> {
  const directory = dirname(resolve(path));
  try {
    if (isConfigDatabase(path)) return { ...readConfigDatabase(path), problems: [], complete: true };
    return { ...readItems(files.read(path), (pattern, from) => files.include(pattern, from), loadYaml), directory };
  } catch (error) {
    const problems: Problem[] = [problemOf(error)];
    return { items: [], directory, problems, complete: false };
  }
}

/** The second stage alone. */
export function resolveWritten(written: WrittenConfig): LoadedConfig {
  const { config, problems } = resolveConfig(written.items, hostFacts(written.directory));
  return { config, written, problems: problems.map((problem) => ({ ...problem, line: problem.line || undefined })) };
}

/** Looks at nothing else, so that a server can be reached while its config has a mistake. */
export function controlSocketIn(path: string): string {
  const { items, directory, problems, complete } = loadItems(path);
  const relevant = items.filter(({ section, option }) =>
    /^(server\.rundir|control\.listen)$/.test(`${section}.${option}`),
  );
  const resolved = resolveWritten({ items: relevant, directory });
  if (complete && resolved.config) return resolved.config.control.listen[0];
  const [error] = [...problems, ...resolved.problems].filter(isError);
  throw new InputError({ cause: formatProblem(error), fix: "or name the socket with -s" });
}
