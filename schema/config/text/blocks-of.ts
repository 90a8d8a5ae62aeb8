import type { Remark } from "../findings.ts";
import type { Block } from "./block.ts";
import { foreignFormat } from "./foreign-formats.ts";
import { plainBlocks } from "./plain-blocks.ts";
import { type LoadYaml, UNREADABLE_LINE, yamlBlocks } from "./yaml-blocks.ts";

const MAX_LINE_LENGTH = 1024 * 1024;
const MAX_YAML_LENGTH = 4 * 1024 * 1024;
const MAX_UNREAD_LINES = 20;

/** A flow mapping, an anchor, a merge, a quoted key, or a value that goes on below. */
const FURTHER_YAML = /[{}]|\s&\S|<<|^[\s-]["']|[[,|>][-+]?\s*(?:#.*)?$/;

type LineProblem = Remark & { readonly line: number };

/** The blocks of a file, or none when its text is too broken to trust. */
export function blocksOf(text: string, loadYaml: LoadYaml): { blocks?: Block[]; problems: LineProblem[] } {
  const lines = withPlainSpaces(text).split(/\r\n?|\n/);
  const unfit = lines.findIndex((line) => line.length > MAX_LINE_LENGTH || line.includes("\0"));
  if (unfit >= 0) {
    const fix = "check that this is the config file, and split long lists";
    return { problems: [{ line: unfit + 1, cause: "this line is over 1 MiB long, or is not text", fix }] };
  }

  const { blocks, unread } = plainBlocks(lines);
  if (unread.length === 0) return { blocks, problems: [] };
  const foreign = foreignFormat(lines);
  if (foreign) return { problems: [foreign] };
  if (text.length > MAX_YAML_LENGTH) {
    const cause = "this line is not in Knot's form, which a file over 4 MiB must keep to";
    return { problems: [{ line: unread[0], cause, fix: 'write "option: value", or split the file' }] };
  }

  const problems: LineProblem[] = [];
  const parsed = yamlBlocks(lines, loadYaml, (line, remark) => problems.push({ line, ...remark }));
  if (problems.length === 0) return { blocks: parsed, problems };
  // In a file that is plain but for a few slips, the other lines can still be checked.
  const slips = unread.length <= MAX_UNREAD_LINES && !unread.some((line) => FURTHER_YAML.test(lines[line - 1]));
  return slips ? { blocks, problems: unread.map((line) => ({ line, ...UNREADABLE_LINE })) } : { problems };
}

/** Text pasted from a web page has no-break spaces. They are kept only inside quotes. */
function withPlainSpaces(text: string): string {
  return text.includes("\u00a0") ? text.replace(/("[^"\r\n]*")|\u00a0/g, (_, quoted) => quoted ?? " ") : text;
}
