import type { Command, Option } from "commander";
import { controlCommands } from "./control.ts";
import { VERBS } from "./keys/verbs.ts";
import { knotTool } from "./knot-tools.ts";
import { sheetbendProgram } from "./program.ts";

const INTRODUCTION = `<!-- biome-ignore-all format: generated from gateway/cli/ by "npm run docs:commands" -->

# Commands

Each is run as \`sheetbend COMMAND\`, exits with 1 after an error, and has examples under \`--help\`.
`;

/** Options that mean the same in several commands. They are described once. */
const SHARED = ["--config", "--confdb", "--socket", "--timeout", "--blocking", "--json"];

/** The text of docs/commands.md. */
export function commandsPage(): string {
  const verbs = controlCommands();
  const isVerb = (command: Command): boolean => verbs.some((verb) => verb.name() === command.name());
  const own = sheetbendProgram().commands.filter((command) => !isVerb(command));
  const shared = SHARED.flatMap((long) => verbs.flatMap(shownOptions).find((option) => option.long === long) ?? []);
  const isShared = ({ flags, description }: Option): boolean =>
    shared.some((option) => option.flags === flags && option.description === description);

  function partsOf(command: Command, prefix = ""): string[] {
    const name = prefix + command.name();
    if (command.commands.length > 0) return command.commands.flatMap((inner) => partsOf(inner, `${name} `));
    const { common = [], special = [] } = Object.groupBy(shownOptions(command), (option) =>
      isShared(option) ? "common" : "special",
    );
    const usage = [name, ...common.map(({ short, long }) => `[${short ?? long}]`), operandsOf(command)]
      .join(" ")
      .trim();
    return [
      `## ${name}\n`,
      `${code(usage)}: ${command.description()}.\n`,
      optionTable(special),
      name === "keys" ? keyVerbTable() : "",
    ];
  }

  function verbRow(verb: Command): string[] {
    const special = shownOptions(verb).filter((option) => !isShared(option));
    const meaning = [
      verb.description(),
      ...special.map(({ short, long, description }) => `${code(short ?? long ?? "")}: ${description}`),
    ];
    return [code(`${verb.name()} ${operandsOf(verb)}`.trim()), meaning.join("; ")];
  }

  const parts = [
    INTRODUCTION,
    optionTable(shared),
    ...own.flatMap((command) => partsOf(command)),
    "## knotc's verbs\n\nThey take the options at the top of this page. See [Controlling a running server](control.md).\n",
    table(["Verb", "Does"], verbs.map(verbRow)),
    "The next two are run [through a link](moving-from-knot.md#knots-tools) with that name.\n",
    ...partsOf(knotTool("knotd")),
    ...partsOf(knotTool("kzonecheck")),
  ];
  return parts.filter(Boolean).join("\n");
}

function shownOptions(command: Command): Option[] {
  return command.options.filter(({ hidden, long }) => !hidden && long !== "--version");
}

function operandsOf(command: Command): string {
  return command.usage().replace("[options]", "").trim();
}

function optionTable(options: readonly Option[]): string {
  const meaning = ({ description, defaultValue, mandatory }: Option): string =>
    description +
    (mandatory
      ? " (required)"
      : ["string", "number"].includes(typeof defaultValue)
        ? ` (default: ${defaultValue})`
        : "");
  return table(
    ["Option", "Meaning"],
    options.map((option) => [code(option.flags), meaning(option)]),
  );
}

function keyVerbTable(): string {
  return table(
    ["Verb", "Does"],
    Object.entries(VERBS).map(([verb, [syntax, purpose]]) => [code(`${verb} ${syntax}`.trim()), purpose]),
  );
}

function table(head: readonly string[], rows: readonly (readonly string[])[]): string {
  if (rows.length === 0) return "";
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |\n`;
  return [line(head), "|---|---|\n", ...rows.map(line)].join("");
}

function code(text: string): string {
  return `\`${text}\``;
}
