import { concatBytes } from "./bytes.ts";
import { InputError } from "./problem.ts";

/** A domain name in uncompressed wire form, root label included (RFC 1035 §3.1). Labels are bytes, not text. */
export type Name = Uint8Array;

export const MAX_NAME_LENGTH = 255;
export const MAX_LABEL_LENGTH = 63;
export const ROOT: Name = Uint8Array.of(0);

/** RFC 4343 §2: only ASCII letters have case. Length bytes are below "A", so a whole name can pass through. */
export const LOWER_CASE = Uint8Array.from({ length: 256 }, (_, byte) => (byte >= 65 && byte <= 90 ? byte + 32 : byte));

const DOT = 0x2e;
const BACKSLASH = 0x5c;
const utf8 = new TextEncoder();

/** Reads presentation form (RFC 1035 §5.1). A name with no final dot is under `origin`. Case is kept. */
export function parseName(text: string, origin: Name = ROOT): Name {
  if (text === "@") return origin;
  if (text === ".") return ROOT;
  const refuse = (cause: string, fix: string): InputError => new InputError({ cause: `name "${text}" ${cause}`, fix });
  const source = utf8.encode(toAscii(text));
  const wire = [0];
  let labelAt = 0;
  for (let i = 0; i < source.length; i++) {
    let byte = source[i];
    if (byte === DOT) {
      if (wire[labelAt] === 0) throw refuse("has an empty label", "remove the extra dot");
      labelAt = wire.push(0) - 1;
      continue;
    }
    if (byte === BACKSLASH) {
      const escaped = /^(?:\d{3}|\D)/.exec(String.fromCharCode(...source.subarray(i + 1, i + 4)))?.[0] ?? "";
      byte = escaped.length === 3 ? Number(escaped) : escaped.charCodeAt(0);
      if (!(byte <= 255)) throw refuse("has a bad escape", "write \\000 to \\255, or \\ and one character");
      i += escaped.length;
    }
    if (++wire[labelAt] > MAX_LABEL_LENGTH) throw refuse("has a label over 63 bytes", "shorten the label");
    wire.push(byte);
  }
  if (source.length === 0) throw refuse("is empty", 'write a domain name, or "." for the root');
  const name = Uint8Array.from(wire[labelAt] === 0 ? wire : [...wire, ...origin]);
  if (name.length > MAX_NAME_LENGTH) throw refuse("is over 255 bytes", "shorten the name");
  return name;
}

/** RFC 5891 §4.4: a label in Unicode stands for its "xn--" form. */
function toAscii(text: string): string {
  return text.replace(/(?:[^.\\]|\\.)+/gsu, (label) => {
    if (/^\p{ASCII}*$/u.test(label)) return label;
    // The URL parser is the web's IDNA. The suffix keeps it from reading the label as a number.
    const host = /[\\/:@?#%]/.test(label) ? undefined : URL.parse(`http://${label}.x`)?.hostname;
    if (host !== undefined) return host.slice(0, -2);
    throw new InputError({ cause: `label "${label}" is not a valid international name`, fix: "write its xn-- form" });
  });
}

const LABEL_TEXT = Array.from({ length: 256 }, (_, byte) => {
  const character = String.fromCharCode(byte);
  if (/[\w*/-]/.test(character)) return character;
  return byte > 32 && byte < 127 && character !== "#" ? `\\${character}` : `\\${String(byte).padStart(3, "0")}`;
});

/** Presentation form with the final dot. The result is printable ASCII without spaces. */
export function formatName(name: Name): string {
  let text = "";
  for (let at = 0; name[at] > 0; at += name[at] + 1) {
    for (let i = 1; i <= name[at]; i++) text += LABEL_TEXT[name[at + i]];
    text += ".";
  }
  return text === "" ? "." : text;
}

/** The one text of a name whatever its case: the key for maps, databases and logs. */
export function canonicalText(name: Name): string {
  return formatName(name).toLowerCase();
}

export function lowerName(name: Name): Name {
  const lower = new Uint8Array(name.length);
  for (let i = 0; i < name.length; i++) lower[i] = LOWER_CASE[name[i]];
  return lower;
}

/** The length of the well-formed, uncompressed name that starts at `start`. */
export function nameLengthAt(bytes: Uint8Array, start: number): number {
  let at = start;
  while (bytes[at] > 0) at += bytes[at] + 1;
  return at + 1 - start;
}

export function nameAt(bytes: Uint8Array, start: number): Name {
  return bytes.subarray(start, start + nameLengthAt(bytes, start));
}

/** The labels from left to right, without their length bytes or the root. */
export function labelsOf(name: Name): Uint8Array[] {
  const labels: Uint8Array[] = [];
  for (let at = 0; name[at] > 0; at += name[at] + 1) labels.push(name.subarray(at + 1, at + 1 + name[at]));
  return labels;
}

/** The root is its own parent. */
export function parentName(name: Name): Name {
  return name[0] === 0 ? name : name.subarray(name[0] + 1);
}

export function childName(label: Uint8Array | string, parent: Name): Name {
  const bytes = typeof label === "string" ? utf8.encode(label) : label;
  return concatBytes([Uint8Array.of(bytes.length), bytes, parent]);
}

export function isWildcard(name: Name): boolean {
  return name[0] === 1 && name[1] === 0x2a;
}

export function equalNames(a: Name, b: Name): boolean {
  return a.length === b.length && isAtOrBelow(a, b);
}

export function isAtOrBelow(name: Name, ancestor: Name): boolean {
  return endsWithName(name, name.length, ancestor);
}

/** `isAtOrBelow` for a name that fills only the first `length` bytes of its buffer. */
export function endsWithName(name: Uint8Array, length: number, ancestor: Name): boolean {
  let at = 0;
  while (length - at > ancestor.length) at += name[at] + 1;
  if (length - at !== ancestor.length) return false;
  for (let i = 0; i < ancestor.length; i++) {
    if (LOWER_CASE[name[at + i]] !== LOWER_CASE[ancestor[i]]) return false;
  }
  return true;
}

export function isBelow(name: Name, ancestor: Name): boolean {
  return name.length > ancestor.length && isAtOrBelow(name, ancestor);
}
