import { XMLParser, XMLValidator } from "fast-xml-parser";
import { InputError, messageOf, unlessThrown } from "../../../../engine/problem.ts";
import { toUtf8 } from "../../../../engine/zonefile/encoding.ts";
import { quote } from "../../../../schema/config/wording.ts";

export interface Element {
  /** Without a namespace prefix. */
  readonly tag: string;
  /** The `name` attribute. */
  readonly name: string | undefined;
  readonly text: string;
  readonly children: readonly Element[];
}

/** One key is the tag, which holds the children; ":@" holds the attributes. */
type Parsed = Record<string, unknown>;

const MAX_DEPTH = 100;
const CHARACTERS: Record<string, string | undefined> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

/** The document's root. Entities that the document defines are never expanded, and nothing else is fetched. */
export function parseXml(bytes: Uint8Array): Element | undefined {
  const text = decode(toUtf8(bytes)).trimStart();
  const verdict = XMLValidator.validate(text);
  if (verdict !== true) {
    throw new InputError({ cause: `line ${verdict.err.line} is not XML: ${verdict.err.msg}`, fix: "correct it" });
  }
  const parser = new XMLParser({
    preserveOrder: true,
    ignoreAttributes: false,
    attributeNamePrefix: "",
    removeNSPrefix: true,
    parseTagValue: false,
    processEntities: false,
    ignorePiTags: true,
    cdataPropName: "#cdata",
    // The parser does not count the root.
    maxNestedTags: MAX_DEPTH - 1,
  });
  try {
    return elementsOf(parser.parse(text))[0];
  } catch (error) {
    if (error instanceof InputError) throw error;
    if (messageOf(error).includes("nested tags")) {
      throw new InputError({ cause: `its elements are nested over ${MAX_DEPTH} deep`, fix: "give Eagle's config.xml" });
    }
    throw new InputError({ cause: messageOf(error), fix: "write it as plain XML, with no DOCTYPE" });
  }
}

function decode(bytes: Uint8Array): string {
  const utf8 = unlessThrown(() => new TextDecoder("utf-8", { fatal: true }).decode(bytes));
  if (utf8 !== undefined) return utf8;
  const latin = new TextDecoder("windows-1252").decode(bytes);
  const declared = /^\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf)([\w-]+)/i.exec(latin)?.[1];
  // An encoding that is not known is as good as none.
  const asDeclared = declared && unlessThrown(() => new TextDecoder(declared).decode(bytes));
  if (asDeclared) return asDeclared;
  // Only a comment can do without its accents.
  if (!/[^\0-\x7f]/.test(latin.replace(/<!--.*?(?:-->|$)/gs, ""))) return latin;
  throw new InputError({ cause: "its encoding is not UTF-8, and not one that it declares", fix: "save it as UTF-8" });
}

function elementsOf(nodes: readonly Parsed[]): Element[] {
  return nodes.flatMap((node) => {
    const tag = Object.keys(node).find((key) => /^[^#?:]/.test(key));
    if (tag === undefined) return [];
    const content = node[tag] as Parsed[];
    const name = (node[":@"] as Record<string, string> | undefined)?.name;
    return { tag, name, text: content.map(textOf).join("").trim(), children: elementsOf(content) };
  });
}

function textOf(node: Parsed): string {
  if ("#cdata" in node) return (node["#cdata"] as Parsed[]).map((part) => part["#text"]).join("");
  return String(node["#text"] ?? "").replace(/&(#?[\w.-]+);/g, (entity, name: string) => {
    const code = name.startsWith("#") ? Number(name.replace("#", "0")) : Number.NaN;
    const character =
      code <= 0x10ffff ? String.fromCodePoint(code) : Object.hasOwn(CHARACTERS, name) && CHARACTERS[name];
    if (character) return character;
    throw new InputError({ cause: `the entity ${quote(entity)} is not expanded`, fix: "write its text in its place" });
  });
}
