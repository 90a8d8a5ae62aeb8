import { InputError, isError, type Problem } from "../../engine/problem.ts";
import { type ReadResult, readItems } from "../../schema/config/read.ts";
import { type ConfigResult, resolveConfig } from "../../schema/config/resolve.ts";
import { ConfigFiles } from "./files.ts";
import { hostFacts } from "./host.ts";

/** Reads and checks a config file and its includes. The problems come in the order of the files and their lines. */
export function loadConfig(path: string): ConfigResult {
  const files = new ConfigFiles();
  const read = loadItems(path, files);
  const resolved = read.complete ? resolveConfig(read.items, hostFacts(path)) : undefined;
  const problems = [...read.problems, ...(resolved?.problems ?? [])];
  const order = new Map<string | undefined, number>([...new Set(files.paths)].map((file, index) => [file, index]));
  const rank = (problem: Problem): number => order.get(problem.file) ?? 0;
  problems.sort((a, b) => rank(a) - rank(b) || (a.line ?? 0) - (b.line ?? 0));
  return { config: problems.some(isError) ? undefined : resolved?.config, problems };
}

/** The first stage alone, for callers that edit the items before `resolveConfig`. */
export function loadItems(path: string, files = new ConfigFiles()): ReadResult {
  try {
    return readItems(files.read(path), (pattern, from) => files.include(pattern, from));
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return { items: [], problems: [{ severity: "error", cause: error.cause, fix: error.fix }], complete: false };
  }
}
