// Started through a link with the name of one of Knot's tools, we take that tool's arguments and print as it does.

import { existsSync } from "node:fs";
import { Command, Option } from "commander";
import { InputError } from "../../engine/problem.ts";
import type { KnotName } from "../platform/knot-name.ts";
import { PACKAGE } from "../platform/package.ts";
import type { KzonecheckOptions } from "./check-zone-file.ts";
import { withConfigOptions, withSocketOptions } from "./control/options.ts";
import { controlCommands, withVerbFirst } from "./control.ts";
import { keysCommand } from "./keys.ts";
import type { KnotdOptions } from "./knot-tools/knotd.ts";
import { catalogCommand, journalCommand } from "./stored.ts";

/** Knot's tools prefer it to the config file, if it is there. */
const KNOTS_CONFDB = "/var/lib/knot/confdb";

const COMMANDS: Record<KnotName, () => Command> = {
  knotd: knotdCommand,
  knotc: knotcCommand,
  keymgr: () => keysCommand({ asKeymgr: true }),
  kzonecheck: kzonecheckCommand,
  kjournalprint: journalCommand,
  kcatalogprint: catalogCommand,
};

export function knotTool(name: KnotName): Command {
  const version = `${name} (Sheetbend), version ${PACKAGE.version}`;
  return COMMANDS[name]().name(name).version(version).hook("preAction", preferConfigDatabase);
}

export async function runKnotTool(name: KnotName, args: readonly string[]): Promise<void> {
  await knotTool(name).parseAsync(name === "knotc" ? withVerbFirst(args) : args, { from: "user" });
}

function preferConfigDatabase(_tool: Command, command: Command): void {
  const { config, confdb, dir } = command.opts();
  if ((config ?? confdb ?? dir) !== undefined) return;
  const makesOne = ["conf-init", "conf-import"].includes(command.name());
  const exists = ["confdb.json", "data.mdb"].some((file) => existsSync(`${KNOTS_CONFDB}/${file}`));
  if (makesOne || exists) command.setOptionValue("confdb", KNOTS_CONFDB);
}

function knotdCommand(): Command {
  return withConfigOptions(new Command())
    .description("run the gateway")
    .option("-m, --max-conf-size <MiB>", "has no effect: the configuration database grows as needed")
    .option("-s, --socket <path>", "the control socket, in place of the config's")
    .option("-d, --daemonize [directory]", "go on in the background once started, in this directory (default: /)")
    .option("-v, --verbose", "log everything to standard output too")
    .action(async (options: KnotdOptions) => (await import("./knot-tools/knotd.ts")).runKnotd(options));
}

function knotcCommand(): Command {
  const knotc = withSocketOptions(new Command())
    .description("control the gateway; with no verb, take one from each line of standard input")
    .enablePositionalOptions()
    .allowUnknownOption()
    .allowExcessArguments();
  for (const command of controlCommands())
    knotc.addCommand(command.copyInheritedSettings(knotc).allowUnknownOption(false).allowExcessArguments(false));
  return knotc.action(async () => {
    const [verb] = knotc.args.filter((word) => !word.startsWith("-"));
    if (verb !== undefined) throw new InputError({ cause: `"${verb}" is not a verb`, fix: "see knotc --help" });
    const { runLines } = await import("./knot-tools/knotc-lines.ts");
    await runLines(process.argv.slice(2), () => knotTool("knotc"));
  });
}

function kzonecheckCommand(): Command {
  return new Command()
    .description("check a zone file, and fail for any semantic error")
    .argument("<zonefile>", "the zone file, or - for standard input")
    .option("-o, --origin <name>", "the zone's name (default: the file's, less .zone)")
    .addOption(
      new Option("-d, --dnssec <on|off>", "check DNSSEC (default: if the zone is signed)").choices(["on", "off"]),
    )
    .option("-z, --zonemd", "fail unless a ZONEMD record matches")
    .option("-t, --time <time>", "check signatures as at this time, written as for keymgr")
    .option("-p, --print", "write the records to standard output")
    .option("-v, --verbose", "say so when nothing is wrong")
    .action(async (path: string, options: KzonecheckOptions) => {
      const { runKzonecheck } = await import("./check-zone-file.ts");
      process.exitCode = (await runKzonecheck(path, options)) ? 0 : 1;
    });
}
