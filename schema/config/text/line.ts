/** A line of the form `key: value` or `- key: value`. */
export const KEY_LINE = /^([ \t]*)(-[ \t]+)?([A-Za-z][\w-]*)[ \t]*:[ \t]*(.*)$/s;

/** A line of a block list, or the "-" of an entry whose options start on the next line. */
export const DASH_LINE = /^([ \t]*)-(?:[ \t]+(.*))?$/s;

export const EMPTY_LINE = /^(?:[ \t]*|(?:---|\.\.\.)[ \t]*)(?:#.*)?$/s;

const QUOTED = String.raw`"(?:[^"\\]|\\.)*"|'(?:[^']|'')*'`;
const QUOTED_VALUE = new RegExp(String.raw`^(${QUOTED})[ \t]*(?:#.*)?$`, "s");
const LIST_MEMBER = new RegExp(String.raw`[ \t]*(?:(${QUOTED}|[^\s"'[\]{},#&][^\s[\]{},]*)[ \t]*)?([,\]])`, "sy");

/**
 * The values after a key, in Knot's dialect: all are text, and a backslash is left for DNS escapes. Undefined for
 * what only a YAML parser can read, or nobody: a flow mapping, an anchor, a tag, or a value that goes on below.
 */
export function plainValues(text: string): string[] | undefined {
  if (text === "" || text[0] === "#") return [];
  if (/^[\w%/][^\s]*$/.test(text)) return [text];
  if (text[0] === "[") return listValues(text);
  if (text[0] === '"' || text[0] === "'") {
    const quoted = QUOTED_VALUE.exec(text)?.[1];
    return quoted === undefined ? undefined : [unquote(quoted)];
  }
  const comment = text.search(/[ \t]#/);
  const value = (comment < 0 ? text : text.slice(0, comment)).trimEnd();
  return /^(?:[{&]|!!|[|>][-+\d]*$)/.test(value) ? undefined : [value];
}

function listValues(text: string): string[] | undefined {
  const values: string[] = [];
  LIST_MEMBER.lastIndex = 1;
  for (let match = LIST_MEMBER.exec(text); match; match = LIST_MEMBER.exec(text)) {
    const [, member, end] = match;
    if (member !== undefined) values.push(unquote(member));
    if (end === "]") return /^[ \t]*(?:#.*)?$/s.test(text.slice(LIST_MEMBER.lastIndex)) ? values : undefined;
    if (member === undefined) return undefined;
  }
  return undefined;
}

export function unquote(text: string): string {
  if (text[0] === "'") return text.slice(1, -1).replaceAll("''", "'");
  if (text[0] === '"') return text.slice(1, -1).replace(/\\./gs, (pair) => (pair === '\\"' ? '"' : pair));
  return text;
}
