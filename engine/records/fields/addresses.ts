// Addresses are the bulk of most zones, so these read the file's bytes where address.ts would need a string.

import { formatAddress, parseAddress } from "../../address.ts";
import { readU16, writeU16 } from "../../bytes.ts";
import { type Field, fixedSize, malformed } from "../field.ts";
import { HEX_VALUES } from "./binary.ts";
import { name } from "./names.ts";
import { isDigit } from "./numbers.ts";

const DOT = 0x2e;
const COLON = 0x3a;

function scanIpv4(text: Uint8Array, start: number, end: number, wire: Uint8Array, to: number): boolean {
  let at = start;
  for (let octet = 0; octet < 4; octet++) {
    if (octet > 0 && text[at++] !== DOT) return false;
    const digitsAt = at;
    let value = 0;
    while (at < end && isDigit(text[at])) value = value * 10 + (text[at++] & 15);
    // A leading zero is refused because some programs read it as octal.
    if (at === digitsAt || value > 255 || (at - digitsAt > 1 && text[digitsAt] === 0x30)) return false;
    wire[to + octet] = value;
  }
  return at === end;
}

/** RFC 4291 §2.2. */
function scanIpv6(text: Uint8Array, start: number, end: number, wire: Uint8Array, to: number): boolean {
  const leadingGap = text[start] === COLON && text[start + 1] === COLON;
  let at = leadingGap ? start + 2 : start;
  let gapAt = leadingGap ? 0 : -1;
  let length = 0;
  while (at < end && length < 16) {
    const digitsAt = at;
    let group = 0;
    while (at < end && HEX_VALUES[text[at]] >= 0) group = (group << 4) | HEX_VALUES[text[at++]];
    if (at < end && text[at] === DOT) {
      if (length > 12 || !scanIpv4(text, digitsAt, end, wire, to + length)) return false;
      length += 4;
      at = end;
      break;
    }
    if (at === digitsAt || at - digitsAt > 4) return false;
    writeU16(wire, to + length, group);
    length += 2;
    if (at < end && (text[at++] !== COLON || at === end)) return false;
    if (at < end && text[at] === COLON && gapAt < 0) {
      gapAt = length;
      at++;
    }
  }
  if (at !== end || (length === 16) !== gapAt < 0) return false;
  if (gapAt < 0) return true;
  const gap = 16 - length;
  for (let i = 15; i >= gapAt; i--) wire[to + i] = i - gap >= gapAt ? wire[to + i - gap] : 0;
  return true;
}

function addressField(size: number, scan: typeof scanIpv4, family: string, example: string): Field {
  return fixedSize(size, {
    parse(tokens, out) {
      tokens.take();
      if (!scan(tokens.bytes, tokens.start, tokens.end, out.reserve(size), out.length)) {
        throw tokens.refuse(`is not an ${family} address`, `write it like ${example}`);
      }
      out.length += size;
    },
    format: (rdata, start, end) => formatAddress(rdata.subarray(start, end)),
  });
}

export const ipv4 = addressField(4, scanIpv4, "IPv4", "192.0.2.1");
export const ipv6 = addressField(16, scanIpv6, "IPv6", "2001:db8::1");

const noGateway = fixedSize(0, {
  parse(tokens) {
    if (tokens.takeText() !== ".") throw tokens.refuse("does not fit gateway type 0", 'write "." for no gateway');
  },
  format: () => ".",
});

const GATEWAYS = [noGateway, ipv4, ipv6, name()];

export function gatewayOfType(type: number): Field {
  if (type >= GATEWAYS.length) throw malformed(`has type ${type}, which is not 0 to 3`);
  return GATEWAYS[type];
}

function gatewayOf(rdata: Uint8Array): Field {
  return gatewayOfType(rdata[1]);
}

/** RFC 4025 §2.3: the record's second byte says what form the gateway has. */
export const gateway: Field = {
  parse: (tokens, out) => gatewayOf(out.bytes).parse(tokens, out),
  measure: (rdata, start) => gatewayOf(rdata).measure(rdata, start),
  format: (rdata, start, end) => gatewayOf(rdata).format(rdata, start, end),
};

const FAMILY_SIZES: Record<number, number | undefined> = { 1: 4, 2: 16 };
const NEGATED = 0x80;

function prefixEnd(rdata: Uint8Array, start: number): number {
  return start + 4 + (rdata[start + 3] & ~NEGATED);
}

/** RFC 3123 §4 and §5: items such as !1:192.0.2.0/24, each without its address's trailing zero bytes. */
export const prefixList: Field = {
  parse(tokens, out) {
    while (tokens.more) {
      const [, negated, family, text = "", bits] = /^(!?)([12]):(.+)\/(\d+)$/.exec(tokens.takeText()) ?? [];
      const address = parseAddress(text);
      if (!address || address.length !== FAMILY_SIZES[Number(family)] || Number(bits) > 8 * address.length) {
        throw tokens.refuse("is not an address prefix", "write it like 1:192.0.2.0/24 or !2:2001:db8::/32");
      }
      const length = address.findLastIndex((byte) => byte !== 0) + 1;
      out.u16(Number(family));
      out.u8(Number(bits));
      out.u8(length | (negated ? NEGATED : 0));
      out.append(address.subarray(0, length));
    }
  },
  measure(rdata, start) {
    let at = start;
    for (; at < rdata.length; at = prefixEnd(rdata, at)) {
      const size = FAMILY_SIZES[readU16(rdata, at)];
      if (size !== undefined && (rdata[at + 2] > 8 * size || prefixEnd(rdata, at) - at - 4 > size)) {
        throw malformed("has a prefix longer than its address");
      }
    }
    return at;
  },
  format(rdata, start, end) {
    const items: string[] = [];
    for (let at = start; at < end; at = prefixEnd(rdata, at)) {
      const family = readU16(rdata, at);
      const size = FAMILY_SIZES[family];
      const part = rdata.subarray(at + 4, prefixEnd(rdata, at));
      if (size === undefined || part.at(-1) === 0) return undefined;
      const address = new Uint8Array(size);
      address.set(part);
      items.push(`${rdata[at + 3] & NEGATED ? "!" : ""}${family}:${formatAddress(address)}/${rdata[at + 2]}`);
    }
    return items.join(" ");
  },
};
