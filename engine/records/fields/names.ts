import {
  formatName,
  isAtOrBelow,
  LOWER_CASE,
  MAX_LABEL_LENGTH,
  MAX_NAME_LENGTH,
  type Name,
  parseName,
} from "../../name.ts";
import { type Field, malformed, type NameHandling } from "../field.ts";
import { Mnemonics } from "../mnemonics.ts";
import type { RdataBuffer } from "../rdata-buffer.ts";
import { BACKSLASH, type Tokens } from "../tokens.ts";
import { isDigit } from "./numbers.ts";

const DOT = 0x2e;
const COLON = 0x3a;
const AT_SIGN = 0x40;
const ARPA = parseName("arpa");
const MAX_ADDRESS_LENGTH = "255.255.255.255.".length;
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

const ADD_DOT = "add the dot if it is a full name";

function missingDot(tokens: Tokens, name: Name): string {
  return `${tokens.shown()} has no final dot, so it means ${formatName(name)}`;
}

export function warnOfMissingDot(tokens: Tokens, name: Name): void {
  tokens.warn(missingDot(tokens, name), ADD_DOT);
}

/** Top-level domains that hardly anyone uses as a label inside a zone. */
const TOP_LEVEL = new Mnemonics({ com: 1, net: 1, org: 1, edu: 1, gov: 1, io: 1, arpa: 1 });

export function looksComplete(wire: Uint8Array, start: number, end: number, origin: Name): boolean {
  let last = start;
  while (last + wire[last] + 1 < end) last += wire[last] + 1;
  if (last === start || origin.length === 1) return false;
  return TOP_LEVEL.find(wire, last + 1, end) !== undefined || endsWithLabels(wire, start, end, origin);
}

/** With any other last label, such as "de" or "dev", it depends on whether the zone uses that label. */
function warnIfComplete(tokens: Tokens, out: RdataBuffer, start: number, end: number): void {
  const wire = out.bytes;
  let last = start;
  while (last + wire[last] + 1 < end) last += wire[last] + 1;
  if (last === start || tokens.origin.length === 1) return;
  const whole = wire.subarray(start, out.length);
  if (looksComplete(wire, start, end, tokens.origin)) warnOfMissingDot(tokens, whole);
  else if (!isDigit(wire[last + 1]))
    tokens.warnUnless?.(whole.subarray(last - start), () => missingDot(tokens, whole), ADD_DOT);
}

/** A DNS host's form takes these where a name belongs. */
function warnIfNoName(tokens: Tokens): boolean {
  const { bytes, start, end } = tokens;
  const mayBeUrl = bytes[start + 4] === COLON || bytes[start + 5] === COLON;
  if (!mayBeUrl && !(isDigit(bytes[start]) && end - start <= MAX_ADDRESS_LENGTH)) return false;
  const text = tokens.text();
  const host = /^https?:\/\/([^/:]*[^/:.])/i.exec(text)?.[1];
  // RFC 2317 §4: in a reverse zone, a relative name may be all numbers.
  const isAddress = /^\d+(\.\d+){3}\.?$/.test(text) && !isAtOrBelow(tokens.origin, ARPA);
  if (host) tokens.warn(`${tokens.shown()} is a URL, and is served as a name`, `write ${host}.`);
  else if (isAddress)
    tokens.warn(`${tokens.shown()} is an address, and is served as a name`, "write a name that has this A record");
  return host !== undefined || isAddress;
}

export function name(handling: NameHandling = {}): Field {
  return {
    name: handling,
    parse(tokens, out) {
      const start = out.length;
      tokens.take();
      const relative = writeName(tokens, out);
      if (!warnIfNoName(tokens) && relative > 0) warnIfComplete(tokens, out, start, start + relative);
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
