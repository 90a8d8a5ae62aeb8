import type { Remark } from "../findings.ts";

const FORMATS: { readonly mark: RegExp; readonly name: string; readonly fix: string }[] = [
  {
    mark: /^<(?:\?xml|!--|Config\b)/i,
    name: "XML, such as Eagle DNS's config.xml",
    fix: "convert it with `sheetbend import eagle`",
  },
  {
    mark: /^(?:options|logging|controls)\s*\{|^(?:zone|view|acl|key|include)\s+"|^(?:view|acl|key)\s+[\w.-]+\s*\{/,
    name: "BIND's named.conf",
    fix: 'list its zones under "zone:" in a knot.conf; the zone files load as they are',
  },
  {
    mark: /^(?:system|interfaces|keys|remotes|groups|control|zones|log)\s*\{/,
    name: "a Knot 1.x config with braces",
    fix: "convert it with knot1to2 from Knot 2",
  },
  {
    mark: /^(?:modules\s*=|(?:net|modules|policy|cache|trust_anchors)\.\w+\s*[(=]|-- )/,
    name: "Knot Resolver's Lua",
    fix: "give the knot.conf of Knot DNS, the authoritative server",
  },
  {
    mark: /^\$(?:ORIGIN|TTL)\s|^[^\s:]+\s+(?:\w+\s+){0,2}SOA\s/i,
    name: "a zone file",
    fix: 'give a knot.conf that names it under "zone:"',
  },
  { mark: /^```/, name: "a Markdown code block", fix: "remove the lines that start with ```" },
];

/** Names the format of a file that could not be read, if it is a well-known one. */
export function foreignFormat(lines: readonly string[]): (Remark & { line: number }) | undefined {
  for (const [index, text] of lines.entries()) {
    // These formats may put the brace on the next line.
    const joined = /^\s*\{/.test(lines[index + 1] ?? "") ? `${text} {` : text;
    const format = FORMATS.find(({ mark }) => mark.test(joined));
    if (format) return { line: index + 1, cause: `this looks like ${format.name}`, fix: format.fix };
  }
  return undefined;
}
