import { accessSync, constants } from "node:fs";
import { resolve } from "node:path";
import { parseName } from "../../../engine/name.ts";
import { InputError, isError } from "../../../engine/problem.ts";
import type { Config } from "../../../schema/config/config.ts";
import { storedItem } from "../../platform/config/database.ts";
import { loadConfig, resolveWritten } from "../../platform/config/load.ts";
import { printProblems } from "../../platform/log/log.ts";
import { errorCode, systemProblem } from "../../platform/system-error.ts";
import type { ConfigOptions } from "../control/options.ts";
import { configPathOf } from "../control/options.ts";

export interface StorageOptions extends ConfigOptions {
  readonly dir?: string;
}

/** The config that is named or, for a bare directory, the defaults with that as `option`. */
export async function storageConfig(
  options: StorageOptions,
  option: "kasp-db" | "journal-db" | "catalog-db",
): Promise<Config> {
  const directory = resolve(options.dir ?? "");
  const { config, problems } =
    options.dir === undefined
      ? loadConfig(await configPathOf(options))
      : resolveWritten({ items: [storedItem("database", undefined, option, [directory])], directory });
  if (config) return config;
  printProblems(problems.filter(isError));
  throw new InputError({ cause: "the config has errors", fix: "mend them and try again" });
}

/** A mistyped directory, or one that this user may not enter, must not pass for an empty one. */
export function requireReadable({ dir }: StorageOptions, directory: string): void {
  try {
    accessSync(directory, constants.X_OK);
  } catch (error) {
    if (dir !== undefined || errorCode(error) !== "ENOENT") throw systemProblem(`cannot read ${directory}`, error);
  }
}

/** As Knot's databases order zones. */
export function byWireForm(a: string, b: string): number {
  return Buffer.compare(parseName(a), parseName(b));
}
