import { InputError } from "../../../engine/problem.ts";
import type { RawItem } from "../../../schema/config/raw-item.ts";
import { sectionNamed } from "../../../schema/config/sections.ts";
import { plainValues } from "../../../schema/config/text/line.ts";
import { oneLine } from "../log/log.ts";
import type { WrittenConfig } from "./database.ts";
import { ConfigTree } from "./tree.ts";

/** These name entries of the other sections, which Knot wants defined first. */
const LAST_SECTIONS = ["template", "zone"];

/** One config file that means what `written` does, with no includes. */
export function configText(written: WrittenConfig): string {
  const sections = [...Map.groupBy(new ConfigTree(written).written().items, ({ section }) => section)];
  sections.sort(([a], [b]) => LAST_SECTIONS.indexOf(a) - LAST_SECTIONS.indexOf(b));
  const texts = sections.map(([section, items]) => `${section}:\n${items.map(itemLine).join("")}`);
  return [`# Exported by Sheetbend. Relative paths start at ${oneLine(written.directory)}\n`, ...texts].join("\n");
}

function itemLine(item: RawItem): string {
  const values = item.values.map((value) => quoted(value, item));
  const indent = item.option === sectionNamed(item.section).key ? "  - " : "    ";
  return `${indent}${item.option}: ${values.length === 1 ? values[0] : `[ ${values.join(", ")} ]`}\n`;
}

/** Knot reads only double quotes, but they cannot hold every use of a backslash. */
function quoted(value: string, { file, option }: RawItem): string {
  if (/[\r\n]/.test(value)) {
    throw new InputError({ cause: `${file}.${option} has several lines`, fix: "write it on one, and export again" });
  }
  const double = `"${value.replaceAll('"', '\\"')}"`;
  return plainValues(double)?.[0] === value ? double : `'${value.replaceAll("'", "''")}'`;
}
