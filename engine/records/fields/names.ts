import { formatName, LOWER_CASE, MAX_LABEL_LENGTH, MAX_NAME_LENGTH, type Name, parseName } from "../../name.ts";
import { type Field, malformed, type NameHandling } from "../field.ts";
import { Mnemonics } from "../mnemonics.ts";
import type { RdataBuffer } from "../rdata-buffer.ts";
import { BACKSLASH, type Tokens } from "../tokens.ts";

const DOT = 0x2e;
const AT_SIGN = 0x40;
/** The longest name, with every byte written as \DDD. */
const MAX_TEXT_LENGTH = 4 * MAX_NAME_LENGTH;

/** Appends the token last taken as a name. Returns how many of its bytes stand before the origin, 0 if none is added. */
export function writeName(tokens: Tokens, out: RdataBuffer): number {
  const { bytes, start, end, origin } = tokens;
  if (end - start === 1 && bytes[start] === AT_SIGN) {
    out.append(origin);
    return 0;
  }
  if (start === end || end - start + 1 + origin.length > MAX_NAME_LENGTH) return writeUnusualName(tokens, out);
  const wire = out.reserve(MAX_NAME_LENGTH);
  let labelAt = out.length;
  let to = labelAt + 1;
  for (let at = start; at < end; at++, to++) {
    const byte = bytes[at];
    if (byte === DOT && to - labelAt > 1) {
      wire[labelAt] = to - labelAt - 1;
      labelAt = to;
    } else if (
      byte < 0x20 ||
      byte > 0x7e ||
      byte === DOT ||
      byte === BACKSLASH ||
      byte === AT_SIGN ||
      to - labelAt > MAX_LABEL_LENGTH
    ) {
      return writeUnusualName(tokens, out);
    } else {
      wire[to] = byte;
    }
  }
  wire[labelAt] = to - labelAt - 1;
  out.length = to;
  if (wire[labelAt] === 0) return 0;
  out.append(origin);
  return end - start + 1;
}

/** Escapes, Unicode and every fault are left to the general parser. */
function writeUnusualName(tokens: Tokens, out: RdataBuffer): number {
  if (tokens.end - tokens.start > MAX_TEXT_LENGTH) throw tokens.refuse("is over 255 bytes", "shorten the name");
  const text = tokens.text();
  if (text.includes("\ufffd")) throw tokens.refuse("is not UTF-8", "save the file as UTF-8, or write the xn-- form");
  if (/(?!\t)\p{Cc}/u.test(text)) throw tokens.refuse("has a control character", "remove it, or write it as \\DDD");
  const name = parseName(text, tokens.origin);
  out.append(name);
  if (/(?<!\\)@/.test(text)) warnOfAtSign(tokens, text);
  return /(?<!\\)(\\\\)*\.$/.test(text) ? 0 : name.length - tokens.origin.length;
}

/** Registrars write `_sip._tls.@` for a name under the origin, and people write an SOA's mailbox as an address. */
function warnOfAtSign(tokens: Tokens, text: string): void {
  const [, before, after] = /^(.*?)\.?@\.?(.*?)\.?$/s.exec(text) ?? [];
  const isMailbox = before !== "" && after !== "";
  const meant = isMailbox ? `${before.replace(/(?<!\\)\./g, "\\.")}.${after}.` : before || after || "@";
  tokens.warn(`in ${tokens.shown()} the "@" is part of a label, as only a lone one is the origin`, `write ${meant}`);
}

/** Whether the labels in the range end with those of `suffix`, the root aside. */
export function endsWithLabels(wire: Uint8Array, start: number, end: number, suffix: Name): boolean {
  const length = suffix.length - 1;
  let at = start;
  while (end - at > length) at += wire[at] + 1;
  if (length === 0 || end - at !== length) return false;
  for (let i = 0; i < length; i++) if (LOWER_CASE[wire[at + i]] !== LOWER_CASE[suffix[i]]) return false;
  return true;
}

export function warnOfMissingDot(tokens: Tokens, name: Name): void {
  tokens.warn(
    `${tokens.shown()} has no final dot, so it means ${formatName(name)}`,
    "add the dot if it is a full name",
  );
}

/** Top-level domains that hardly anyone uses as a label inside a zone. */
const TOP_LEVEL = new Mnemonics({ com: 1, net: 1, org: 1, edu: 1, gov: 1, io: 1, arpa: 1 });

export function looksComplete(wire: Uint8Array, start: number, end: number, origin: Name): boolean {
  let last = start;
  while (last + wire[last] + 1 < end) last += wire[last] + 1;
  if (last === start || origin.length === 1) return false;
  return TOP_LEVEL.find(wire, last + 1, end) !== undefined || endsWithLabels(wire, start, end, origin);
}

export function name(handling: NameHandling = {}): Field {
  return {
    name: handling,
    parse(tokens, out) {
      const start = out.length;
      tokens.take();
      const relative = writeName(tokens, out);
      if (relative > 0 && looksComplete(out.bytes, start, start + relative, tokens.origin)) {
        warnOfMissingDot(tokens, out.bytes.subarray(start, out.length));
      }
    },
    measure(rdata, start) {
      let at = start;
      for (; rdata[at] > 0; at += rdata[at] + 1) {
        if (rdata[at] > MAX_LABEL_LENGTH) throw malformed("has a compressed or overlong label");
      }
      if (at - start >= MAX_NAME_LENGTH) throw malformed("is over 255 bytes");
      return at + 1;
    },
    format: (rdata, start, end) => formatName(rdata.subarray(start, end)),
  };
}
