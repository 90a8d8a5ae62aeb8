import { type Command, InvalidArgumentError, Option } from "commander";
import { InputError } from "../../../engine/problem.ts";
import { defaultConfigPath, projectConfigPath } from "../../platform/config/default-path.ts";
import { KNOT_NAME } from "../../platform/knot-name.ts";

const MAX_TIMEOUT_SECONDS = 86_400;

export interface ConfigOptions {
  readonly config?: string;
  readonly confdb?: string;
}

export function withConfigOptions(command: Command): Command {
  return command
    .option(
      "-c, --config <file>",
      `the config file (default: ${KNOT_NAME ? "" : "./sheetbend.conf, or else "}/etc/knot/knot.conf)`,
    )
    .addOption(
      new Option("-C, --confdb <directory>", "the configuration database, in place of a file").conflicts("config"),
    );
}

/** For the commands that Knot has no counterpart of. By the time of the action, `config` is set. */
export function withConfigFile(command: Command): Command {
  return command.option("-c, --config <file>", "the config file (default: ./sheetbend.conf)").hook("preAction", () => {
    const path = command.opts().config ?? projectConfigPath();
    if (path !== undefined) return void command.setOptionValue("config", path);
    throw new InputError({ cause: "there is no ./sheetbend.conf", fix: "add -c FILE, or run `sheetbend init`" });
  });
}

/** The options that make a `ControlTarget`. */
export function withSocketOptions(command: Command): Command {
  return withConfigOptions(command)
    .option("-s, --socket <path>", "the control socket, in place of the one that the config names")
    .option("-t, --timeout <seconds>", "how long to wait for the server, 0 for no limit (default: 60)", parseTimeout);
}

/** What `loadConfig` takes. */
export async function configPathOf({ config, confdb }: ConfigOptions): Promise<string> {
  if (confdb !== undefined) return (await import("../../platform/config/database.ts")).requireConfigDatabase(confdb);
  const path = config ?? defaultConfigPath();
  if (path !== undefined) return path;
  throw new InputError({
    cause: "no config is named",
    fix: "add -c FILE, or -C DIRECTORY for a configuration database",
  });
}

function parseTimeout(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= MAX_TIMEOUT_SECONDS) return Number(text);
  throw new InvalidArgumentError(`Give whole seconds, 0 to ${MAX_TIMEOUT_SECONDS}.`);
}
