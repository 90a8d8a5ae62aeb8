import type { Problem } from "../../engine/problem.ts";
import { clearedSections } from "./clear.ts";
import { Findings } from "./findings.ts";
import { renamingOf } from "./old-names.ts";
import type { Position, RawItem } from "./raw-item.ts";
import { ALL_SECTIONS, currentName } from "./sections.ts";
import type { Block } from "./text/block.ts";
import { blocksOf } from "./text/blocks-of.ts";
import type { LoadYaml } from "./text/yaml-blocks.ts";
import { unknownSection, unnamedEntry } from "./unknown-names.ts";

export const MAX_INCLUDE_DEPTH = 16;

export interface ConfigFile {
  /** The name that messages use. */
  readonly file: string;
  /** The same for every name of one file, to find include cycles. */
  readonly identity: string;
  readonly text: string;
}

/** The files that an `include` names, in order. Throws an InputError. */
export type Include = (pattern: string, from: ConfigFile) => Iterable<ConfigFile>;

export interface ReadResult {
  readonly items: RawItem[];
  readonly problems: Problem[];
  /** False when some text could not be read, so that a missing definition proves nothing. */
  readonly complete: boolean;
}

/** The first stage of reading a config: text to raw items, with includes read in place. */
export function readItems(main: ConfigFile, include: Include, loadYaml: LoadYaml): ReadResult {
  let items: RawItem[] = [];
  const findings = new Findings();
  let complete = true;

  function readFile(source: ConfigFile, parents: readonly string[]): void {
    const { file } = source;
    const { blocks, problems } = blocksOf(source.text, loadYaml);
    for (const { line, ...remark } of problems) findings.add({ file, line }, remark);
    if (!blocks) complete = false;
    for (const block of blocks ?? []) {
      if (block.section === "clear") {
        clear(block.values ?? [], { file, line: block.line });
        continue;
      }
      if (block.section !== "include") {
        addItems(block, file, items, findings);
        continue;
      }
      const at = { file, line: block.line };
      if (!block.values?.length) findings.add(at, { cause: "include names no file", fix: 'write "include: PATH"' });
      for (const pattern of block.values ?? []) readIncluded(pattern, source, [...parents, source.identity], at);
    }
  }

  function clear(patterns: readonly string[], at: Position): void {
    if (patterns.length === 0) findings.add(at, { cause: "clear names no section", fix: 'write "clear: PATTERN"' });
    try {
      for (const cleared of patterns.map(clearedSections))
        items = items.filter(({ section }) => !cleared.has(currentName(section)));
    } catch (error) {
      findings.caught(at, "clear", error);
    }
  }

  function readIncluded(pattern: string, from: ConfigFile, parents: readonly string[], at: Position): void {
    try {
      for (const included of include(pattern, from)) {
        if (parents.includes(included.identity)) {
          findings.add(at, {
            cause: `${included.file} includes itself`,
            fix: "remove this include, or narrow its pattern",
          });
        } else if (parents.length > MAX_INCLUDE_DEPTH) {
          findings.add(at, {
            cause: `includes nest over ${MAX_INCLUDE_DEPTH} deep`,
            fix: "include the files from the main one",
          });
        } else readFile(included, parents);
      }
    } catch (error) {
      findings.caught(at, "include", error);
    }
  }

  readFile(main, []);
  return { items, problems: findings.problems, complete };
}

function addItems({ section, line, fields, values }: Block, file: string, items: RawItem[], findings: Findings): void {
  const declared = ALL_SECTIONS.get(currentName(section));
  if (!declared) {
    // The entries of an unknown section would only repeat what its first line says.
    if (fields.length === 0 || findings.problems.at(-1)?.cause !== unknownSection(section).cause) {
      findings.add({ file, line }, unknownSection(section));
    }
    return;
  }
  const { key } = declared;
  if (values) {
    const fix = key
      ? `start each entry on its own line, with "- ${key}:"`
      : "write its options on the lines below, indented";
    findings.add({ file, line }, { cause: `section ${section} takes options, not a value`, fix });
  }
  if (fields.length === 0) return;
  const isKey = (name: string): boolean =>
    name === key || (key !== undefined && renamingOf(section, name)?.option === key);
  const named = fields.find((field) => isKey(field.key));
  const id = named?.values[0];
  if (key !== undefined && !id) {
    findings.add({ file, line: fields[0].line }, unnamedEntry(section, key));
    return;
  }
  if (named) items.push({ section, id, option: named.key, values: named.values, file, line: named.line });
  for (const field of fields) {
    if (field === named) continue;
    if (field.key === key) {
      findings.add(
        { file, line: field.line },
        { cause: `this entry has a second ${key}`, fix: 'put "- " before it to start a new entry' },
      );
      return;
    }
    items.push({ section, id, option: field.key, values: field.values, file, line: field.line });
  }
}
