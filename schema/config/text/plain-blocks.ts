import type { Block } from "./block.ts";
import { DASH_LINE, EMPTY_LINE, KEY_LINE, plainValues } from "./line.ts";

/**
 * Reads a file made only of sections, entries, one-line values and block lists, as every knot.conf is, at a small
 * fraction of a YAML parser's cost. Undefined when a line needs that parser.
 */
export function plainBlocks(lines: readonly string[]): Block[] | undefined {
  const blocks: Block[] = [];
  let block: Block | undefined;
  /** A key with nothing after it, which "-" lines at or right of its column give values to. */
  let open: { column: number; values: string[] } | undefined;

  for (let index = 0; index < lines.length; index++) {
    const text = lines[index];
    const line = index + 1;
    const keyed = KEY_LINE.exec(text);
    if (!keyed && EMPTY_LINE.test(text)) continue;

    const dashed = open || !keyed ? DASH_LINE.exec(text) : null;
    if (dashed) {
      const values = plainValues(dashed[2] ?? "");
      if (open && dashed[1].length >= open.column) {
        if (values?.length !== 1 || /^[\w-]+:(?:\s|$)/.test(dashed[2].replace(/::$/, ""))) return undefined;
        open.values.push(values[0]);
        continue;
      }
      if (block && values?.length === 0) {
        block = { section: block.section, line, fields: [] };
        blocks.push(block);
        open = undefined;
        continue;
      }
    }
    if (!keyed) return undefined;

    const [, indent, dash = "", key, rest] = keyed;
    const column = indent.length + dash.length;
    const values = plainValues(rest);
    if (!values) return undefined;
    if (column === 0) {
      const hasValues = key === "include" || values.length > 0;
      block = hasValues ? undefined : { section: key, line, fields: [] };
      blocks.push(block ?? { section: key, line, fields: [], values });
      open = key === "include" && values.length === 0 ? { column, values } : undefined;
      continue;
    }
    if (!block || (open && !dash && column > open.column)) return undefined;
    if (dash) {
      block = { section: block.section, line, fields: [] };
      blocks.push(block);
    }
    block.fields.push({ key, values, line });
    open = values.length === 0 ? { column, values } : undefined;
  }
  return blocks;
}
