import type { Node, YAMLMap } from "yaml";
import type { Remark } from "../findings.ts";
import type { Block, Field } from "./block.ts";
import { DASH_LINE, KEY_LINE, plainValues, unquote } from "./line.ts";

/** How many values the aliases of one file may stand for, and how deep `<<` may nest. */
const MAX_VALUES = 1_000_000;
const MAX_MERGE_DEPTH = 16;

// The parser's own messages quote the text, which may be a secret.
const SYNTAX_ERRORS: Record<string, Remark> = {
  TAB_AS_INDENT: { cause: "a tab is used to indent", fix: "indent with spaces" },
  MISSING_CHAR: {
    cause: "a quote, bracket, colon or comma is missing",
    fix: 'write "option: value", and close what is opened',
  },
  BAD_INDENT: {
    cause: "the indentation is wrong, or a bracket above is not closed",
    fix: "align the options of an entry",
  },
  MULTIPLE_DOCS: { cause: "a second YAML document starts here", fix: 'remove the "---"' },
};
export const UNREADABLE_LINE: Remark = {
  cause: "this line cannot be read",
  fix: 'write "option: value", aligned with its neighbours, and close any quote',
};

/** Quotes the one-line values, so that the parser takes them as Knot would. Every line keeps its number. */
function quoteValues(lines: readonly string[]): string {
  const anchors = new Set(
    lines.flatMap((text) => [...text.matchAll(/[\s[,]&([\w-]+)/g)].map(([, name]) => `*${name}`)),
  );
  let unclosed: number | undefined;
  const quoted = lines.map((text, index) => {
    const indent = text.search(/\S/);
    if (indent < 0 || (unclosed !== undefined && indent > unclosed)) return text;
    unclosed = undefined;
    const keyed = /^\s*-\s+[^\s:]+:\S/.test(text) ? null : KEY_LINE.exec(text);
    const rest = keyed ? keyed[4] : DASH_LINE.exec(text)?.[2];
    if (rest === undefined || (!keyed && /^(?:<<|"[^"]*"|'[^']*')\s*:/.test(rest))) return text;
    const values = plainValues(rest);
    const head = text.slice(0, text.length - rest.length).trimEnd();
    const column = keyed ? keyed[1].length + (keyed[2]?.length ?? 0) : indent;
    const next = lines[index + 1] ?? "";
    const goesOn = values?.length === 1 && next.search(/[^\s#]/) > column && !/^\s*#|:(?:\s|$)/.test(next);
    if (goesOn || (!values && !/^&\S+\s*(?:#.*)?$/.test(rest))) unclosed = column;
    if (!values?.length || goesOn || values.some((value) => anchors.has(value))) return text;
    return `${head} ${rest[0] === "[" ? `[${values.map(singleQuoted).join()}]` : singleQuoted(values[0])}`;
  });
  return quoted.join("\n");
}

function singleQuoted(value: string): string {
  return `'${value.replaceAll("'", "''")}'`;
}

/** Gives the `yaml` package, which is large, and which a plain knot.conf does not need. */
export type LoadYaml = () => typeof import("yaml");

/** Reads a file that uses more of YAML than Knot does: flow mappings, anchors, values over several lines. */
export function yamlBlocks(
  lines: readonly string[],
  loadYaml: LoadYaml,
  report: (line: number, remark: Remark) => void,
): Block[] {
  const { isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } = loadYaml();
  const source = quoteValues(lines);
  const lineCounter = new LineCounter();
  const document = parseDocument(source, { schema: "failsafe", uniqueKeys: false, prettyErrors: false, lineCounter });
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;
  const lineOf = (node: unknown): number => lineAt((isNode(node) && node.range?.[0]) || 0);
  const [error] = document.errors;
  if (error) {
    // What follows a syntax error is misread, so later ones would mislead.
    report(lineAt(error.pos[0]), SYNTAX_ERRORS[error.code] ?? UNREADABLE_LINE);
    return [];
  }

  const anchors = new Map<string, Node>();
  const targets = new Map<unknown, Node | undefined>();
  visit(document, {
    Node(_, node) {
      if (isAlias(node)) targets.set(node, anchors.get(node.source));
      else if (node.anchor) anchors.set(node.anchor, node);
    },
  });
  const follow = (node: unknown): unknown => targets.get(node) ?? node;
  let budget = MAX_VALUES;
  let excess = `aliases stand for over ${MAX_VALUES} values`;

  function membersOf(node: unknown): unknown[] {
    const target = follow(node);
    const members = isSeq(target) ? target.items : [target];
    budget -= members.length;
    return budget < 0 ? [] : members.map(follow);
  }

  function valuesOf(node: unknown): string[] {
    return membersOf(node).flatMap((member) => {
      if (isAlias(member)) return [`*${member.source}`];
      if (member === null) return [];
      if (!isScalar(member)) {
        report(lineOf(member), {
          cause: "options are nested where a value belongs",
          fix: "align them with the option above",
        });
        return [];
      }
      if (member.type === "QUOTE_DOUBLE" && member.range) {
        const written = source.slice(member.range[0], member.range[1]);
        if (!written.includes("\n")) return [unquote(written)];
      }
      return member.type === "PLAIN" && member.value === "" ? [] : [String(member.value ?? "").replace(/\n$/, "")];
    });
  }

  function fieldsOf(map: YAMLMap, depth = 0): Field[] {
    const own: Field[] = [];
    const merged = new Map<string, Field[]>();
    if (depth > MAX_MERGE_DEPTH) {
      budget = -1;
      excess = `merges nest over ${MAX_MERGE_DEPTH} deep, or aliases stand for themselves`;
    }
    for (const { key, value } of budget < 0 ? [] : map.items) {
      const name = isScalar(key) ? String(key.value) : "";
      if (name === "<<") {
        for (const other of membersOf(value).filter(isMap)) {
          for (const [key, fields] of Map.groupBy(fieldsOf(other, depth + 1), (field) => field.key)) {
            if (!merged.has(key)) merged.set(key, fields);
          }
        }
      } else if (value === null || !/^[\w-]+$/.test(name)) report(lineOf(key), UNREADABLE_LINE);
      else own.push({ key: name, values: valuesOf(value), line: lineOf(key) });
    }
    for (const { key } of own) merged.delete(key);
    return [...own, ...[...merged.values()].flat()];
  }

  const root = document.contents;
  if (!isMap(root)) {
    report(lineOf(root), {
      cause: "the file does not start with a section",
      fix: 'begin with a line such as "server:"',
    });
    return [];
  }
  const blocks = root.items.flatMap(({ key, value }): Block[] => {
    const section = isScalar(key) ? String(key.value) : "";
    const members = membersOf(value);
    const head = { section, line: lineOf(key), fields: [] };
    const loose = members.filter((member) => !isMap(member)).flatMap(valuesOf);
    const entries = members.filter(isMap).map((map) => ({ section, line: lineOf(map), fields: fieldsOf(map) }));
    return [loose.length > 0 ? { ...head, values: loose } : head, ...entries];
  });
  if (budget >= 0) return blocks;
  report(1, { cause: excess, fix: "use a template instead" });
  return [];
}
