import { Command, Option, type ParseOptionsResult } from "commander";
import type { LocalVerb } from "./control/local.ts";
import { withConfigOptions, withSocketOptions } from "./control/options.ts";
import { REMOTE_VERBS, type RemoteVerb } from "./control/verbs.ts";

type Described = Pick<RemoteVerb, "usage" | "summary" | "example" | "force" | "notes">;

const REPLACES = "replace a database that is there";

const LOCAL_VERBS: Readonly<Record<LocalVerb, Described>> = {
  "conf-check": {
    usage: "",
    summary: "check a config and list every problem in it",
    example: "-c /etc/knot/knot.conf",
  },
  "zone-check": {
    usage: "[zone...]",
    summary: "check that the config's zone files would load",
    example: "-c /etc/knot/knot.conf example.com",
    force: "fail on warnings too",
  },
  "conf-init": { usage: "", summary: "make an empty configuration database", example: "-C confdb", force: REPLACES },
  "conf-import": {
    usage: "<file> [+nopurge]",
    notes: "With +nopurge, the file is added to what the database has.",
    summary: "make a configuration database from a config file",
    example: "-C confdb /etc/knot/knot.conf",
    force: REPLACES,
  },
  "conf-export": {
    usage: "[file] [+schema]",
    notes: "With +schema, a JSON Schema of the config is written instead, for editors.",
    summary: "write a config as one file, or to stdout",
    example: "-C confdb knot.conf",
  },
};

/** No argument can hold this, so it marks those that commander must not take for options. */
const SHIELD = "\0";
const LEADING_OPTION =
  /^(-[befvxX]+|--(verbose|blocking|extended|force|mono|color|json)|-[cCmst].+|--(max-conf-size|config|confdb|socket|timeout)=.*)$/s;
const LEADING_OPTION_WITH_VALUE = /^(-[befvxX]*[cCmst]|--(max-conf-size|config|confdb|socket|timeout))$/;

/** For knotc, `--` means all zones, and `-1` or `-10m` is a value. */
class KnotcCommand extends Command {
  override parseOptions(args: string[]): ParseOptionsResult {
    return super.parseOptions(args.map((argument) => (/^(--$|-\d)/.test(argument) ? SHIELD + argument : argument)));
  }

  get operands(): string[] {
    return this.args.map((argument) => argument.replace(SHIELD, ""));
  }
}

export function controlCommands(): Command[] {
  return [
    ...Object.entries(LOCAL_VERBS).map(([name, verb]) => localCommand(name as LocalVerb, verb)),
    ...Object.entries(REMOTE_VERBS).map(([name, verb]) => remoteCommand(name, verb)),
  ];
}

/** knotc takes its options before the verb. This moves them after it. */
export function withVerbFirst(args: readonly string[]): string[] {
  let at = 0;
  while (at < args.length) {
    if (LEADING_OPTION_WITH_VALUE.test(args[at])) at += 2;
    else if (LEADING_OPTION.test(args[at])) at += 1;
    else return [args[at], ...args.toSpliced(at, 1)];
  }
  return [...args];
}

function localCommand(name: LocalVerb, verb: Described): Command {
  const command = describe(name, verb);
  return withConfigOptions(command)
    .addOption(new Option("-s, --socket <path>").hideHelp())
    .addOption(new Option("-t, --timeout <seconds>").hideHelp())
    .addOption(new Option("-b, --blocking").hideHelp())
    .action(async () => {
      const { runLocal } = await import("./control/local.ts");
      if (!(await runLocal(name, command.operands, command.opts()))) process.exitCode = 1;
    });
}

/** Every verb takes all of knotc's switches, as scripts pass them freely. Its help shows those that count. */
function remoteCommand(name: string, verb: RemoteVerb): Command {
  const command = describe(name, { ...verb, example: `-c /etc/knot/knot.conf ${verb.example}` });
  const isPlain = name !== "zone-status";
  return withSocketOptions(command)
    .helpGroup("Commands for a running server:")
    .addOption(new Option("-b, --blocking", "wait until it is done, and tell if it failed").hideHelp(!verb.blocks))
    .addOption(new Option("-e, --extended", "also show what is not set").hideHelp(isPlain))
    .addOption(new Option("-x, --mono", "use no colour").hideHelp(isPlain))
    .addOption(new Option("-X, --color", "use colour even in a pipe").hideHelp(isPlain))
    .action(async () => {
      const { runRemote } = await import("./control/remote.ts");
      if (!(await runRemote(name, command.operands, command.opts()))) process.exitCode = 1;
    });
}

function describe(name: string, { usage, summary, example, force, notes }: Described): KnotcCommand {
  const all = usage.includes("zone")
    ? `As a zone, -- means all zones${usage.startsWith("[") ? ", and so does none" : ""}.`
    : "";
  const paragraphs = [[notes, all].filter(Boolean).join("\n"), `Example:\n  sheetbend ${name} ${example}`.trimEnd()];
  const command = new KnotcCommand(name)
    .description(summary)
    .addOption(new Option("-f, --force", force).hideHelp(force === undefined))
    .addOption(new Option("-v, --verbose").hideHelp())
    .addOption(new Option("-m, --max-conf-size <MiB>").hideHelp())
    .option("--json", "print one JSON object with results, errors and ok")
    .addHelpText("after", `\n${paragraphs.filter(Boolean).join("\n\n")}`);
  return usage === "" ? command : command.arguments(usage);
}
