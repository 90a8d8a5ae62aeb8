import type { Block } from "./block.ts";
import { DASH_LINE, EMPTY_LINE, KEY_LINE, plainValues } from "./line.ts";

/**
 * Reads sections, entries, one-line values and block lists, which is all that a knot.conf has, at a small fraction of
 * a YAML parser's cost. `unread` has the numbers of the other lines: further YAML, or mistakes.
 */
export function plainBlocks(lines: readonly string[]): { blocks: Block[]; unread: number[] } {
  const unread: number[] = [];
  const blocks: Block[] = [];
  let block: Block | undefined;
  /** A key with nothing after it, which "-" lines at or right of its column give values to. */
  let open: { column: number; values: string[] } | undefined;

  function startEntry(section: string, line: number): Block {
    block = { section, line, fields: [] };
    blocks.push(block);
    open = undefined;
    return block;
  }

  function readLine(text: string, line: number): boolean {
    const keyed = KEY_LINE.exec(text);
    if (!keyed && EMPTY_LINE.test(text)) return true;
    const dashed = open || !keyed ? DASH_LINE.exec(text) : null;
    if (dashed) {
      const [, indent, rest = ""] = dashed;
      const values = plainValues(rest);
      if (open && indent.length >= open.column) {
        if (values?.length !== 1 || /^[\w-]+:(?:\s|$)/.test(rest)) return false;
        open.values.push(values[0]);
        return true;
      }
      if (block && values?.length === 0) {
        startEntry(block.section, line);
        return true;
      }
    }
    return keyed !== null && readKeyed(keyed, line);
  }

  function readKeyed(keyed: RegExpExecArray, line: number): boolean {
    const key = keyed[3];
    const dash = keyed[2] ?? "";
    const column = keyed[1].length + dash.length;
    const values = plainValues(keyed[4]);
    if (!values) return false;
    if (column === 0 && key !== "include" && values.length === 0) {
      startEntry(key, line);
      return true;
    }
    if (column === 0) {
      blocks.push({ section: key, line, fields: [], values });
      // An option that lost its indentation leaves its section open.
      if (key === "include" || key === "clear") block = undefined;
    } else {
      if (!block || (open && !dash && column > open.column)) return false;
      (dash ? startEntry(block.section, line) : block).fields.push({ key, values, line });
    }
    open = values.length === 0 ? { column, values } : undefined;
    return true;
  }

  for (let index = 0; index < lines.length; index++) {
    if (readLine(lines[index], index + 1)) continue;
    unread.push(index + 1);
    // The options under an unread heading must not join the entry above it.
    if (/^(?:\S|\s*-)/.test(lines[index])) block = { section: block?.section ?? "", line: index + 1, fields: [] };
  }
  return { blocks: blocks.filter(({ section }) => section !== ""), unread };
}
