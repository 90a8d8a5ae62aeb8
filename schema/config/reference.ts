import type { Option, Section } from "./declaration.ts";
import { MAX_INCLUDE_DEPTH } from "./read.ts";
import { ALL_SECTIONS } from "./sections.ts";

const INTRODUCTION = `<!-- biome-ignore-all format: generated from schema/config/ by "npm run docs:config" -->

# Configuration

Sheetbend reads Knot DNS's \`knot.conf\`, with the options of versions 1.99 to 3.2 and a few of its own.

\`\`\`yaml
server:
    listen: [127.0.0.1@5300, ::1@5300]

template:
  - id: default
    storage: zones
    file: "%s.zone"

zone:
  - domain: example.com
  - domain: internal.example
    edge-publish: off
\`\`\`

\`sheetbend conf-check -c FILE\` lists every problem as \`FILE:LINE: cause; fix\`, and exits with 1 if any is an error.

## Syntax

- A repeated section adds to the earlier one. A repeated option adds to a list; otherwise the last one holds.
- A list is \`[a, b]\`, or \`- a\` lines. In a zone, \`[]\` empties a list that its template sets.
- Values are text until their option reads them, so \`010\`, \`::1\` and \`%s.zone\` need no quotes. Words such as \`on\`
  may be in any letter case. Inside quotes a backslash is a DNS escape (\`\\046\`), not a YAML one.
- A time is seconds, or a number with \`s\`, \`m\`, \`h\`, \`d\` or \`w\`. A size is bytes, or a number with \`B\`, \`K\`, \`M\`
  or \`G\`.
- A relative path starts beside the main config file, unless its option names another start.
- \`include: PATH\`, at the start of a line, reads other files in its place. The path starts beside the including
  file and may be a glob or a directory. A glob may match nothing; a plain file must exist.
- \`#\` starts a comment at the start of a line or after a space. Any section or entry may have a \`comment\` option.
- Ordinary YAML loads too: flow mappings, anchors, \`<<\`, options in any order and references to later entries.
- Files may be UTF-8 or UTF-16, with any line ending.

A config may have 64 MiB in 100,000 files, lines of 1 MiB and includes ${MAX_INCLUDE_DEPTH} deep. A file that uses more of YAML
than Knot's forms and block lists loads several times slower, and may have 4 MiB.

## Zone file names

In \`file\`, these stand for parts of the zone's name, in lower case and with \`/\` changed to \`_\`.

| Formatter | Meaning | For \`example.com\` |
|---|---|---|
| \`%s\` | The name without its final dot | \`example.com\` |
| \`%c[N]\`, \`%c[N-M]\` | Characters, counted from 0 on the left | \`%c[0-1]\` is \`ex\` |
| \`%l[N]\` | A label, counted from 0 on the right | \`%l[0]\` is \`com\` |
| \`%%\` | A percent sign | \`%\` |

## How to read the tables

\`...\` after a value marks a list. An old name is read as the option it is listed with. An option marked **No effect**
is checked, and gives a notice at start. An option that only Knot 3.3 to 3.5 has is an error that says so.
`;

function code(text: string): string {
  return `\`${text}\``;
}

function defaultOf({ default: given, unset = "", required }: Option): string {
  if (required) return "required";
  if (given === undefined) return unset;
  if (typeof given === "string") return given === "" ? "empty" : code(given);
  return "describe" in given ? given.describe : given.map(code).join(", ");
}

function rowOf([name, option]: [string, Option]): string {
  const oldNames = option.formerly?.map((old) => code(typeof old === "string" ? old : old.name));
  const meaning = [
    option.doc,
    oldNames && `Formerly ${oldNames.join(", ")}.`,
    option.noEffect && `**No effect:** ${option.noEffect}.`,
  ];
  const value = option.kind.syntax + (option.list ? " ..." : "");
  const cells = [code(name), value, defaultOf(option), meaning.filter(Boolean).join(" ")];
  return `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
}

function partOf([name, { doc, formerly, options }]: [string, Section]): string {
  const summary = [doc, formerly && `Formerly ${code(formerly)}.`];
  const listedUnderZone = name === "template" ? Object.keys(ALL_SECTIONS.get("zone")?.options ?? {}) : [];
  const rows = Object.entries(options).filter(([option]) => !listedUnderZone.includes(option));
  const table = ["| Option | Value | Default | Meaning |", "|---|---|---|---|", ...rows.map(rowOf)];
  return `## ${name}\n\n${summary.filter(Boolean).join(" ")}\n\n${table.join("\n")}\n`;
}

/** The text of docs/configuration.md. */
export function referencePage(): string {
  return [INTRODUCTION, ...[...ALL_SECTIONS].map(partOf)].join("\n");
}
