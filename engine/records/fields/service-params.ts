// The key=value parameters of SVCB and HTTPS (RFC 9460 §2.1, §2.2, §7).

import { formatAddress, parseAddress } from "../../address.ts";
import { readU16, toBase64 } from "../../bytes.ts";
import { InputError } from "../../problem.ts";
import { type Field, malformed, measureCounted } from "../field.ts";
import type { RdataBuffer } from "../rdata-buffer.ts";
import { BACKSLASH, type Tokens } from "../tokens.ts";
import { writeBase64 } from "./binary.ts";
import { decimalAt } from "./numbers.ts";
import { quote, writeUnescaped } from "./strings.ts";

const EQUALS = 0x3d;
const COMMA = 0x2c;
const MANDATORY = 0;
const utf8 = new TextDecoder();

interface ValueKind {
  /** Appends the wire form of the token last taken, whose value begins at `start`. */
  parse(tokens: Tokens, out: RdataBuffer, start: number): void;
  isValid(value: Uint8Array): boolean;
  format(value: Uint8Array): string;
}

function unescaped(tokens: Tokens, out: RdataBuffer, start: number): Uint8Array {
  const mark = out.length;
  writeUnescaped(tokens, out, start);
  return out.cut(mark);
}

/** RFC 9460 appendix A.1: inside an item, a second level of backslashes protects commas. */
function itemsOf(tokens: Tokens, out: RdataBuffer, start: number): Uint8Array[] {
  const text = unescaped(tokens, out, start);
  const items: number[][] = [[]];
  for (let at = 0; at < text.length; at++) {
    if (text[at] === COMMA) items.push([]);
    else items[items.length - 1].push(text[at] === BACKSLASH && at + 1 < text.length ? text[++at] : text[at]);
  }
  if (items.some((item) => item.length === 0)) throw tokens.refuse("has an empty item", "remove the extra comma");
  return items.map((item) => Uint8Array.from(item));
}

function chunksOf(value: Uint8Array, size: number): Uint8Array[] {
  return Array.from({ length: value.length / size }, (_, i) => value.subarray(i * size, (i + 1) * size));
}

function keysIn(value: Uint8Array): number[] {
  return chunksOf(value, 2).map((pair) => readU16(pair, 0));
}

const opaque: ValueKind = { parse: writeUnescaped, isValid: () => true, format: (value) => quote(value) };

const nothing: ValueKind = { ...opaque, isValid: (value) => value.length === 0 };

const keyList: ValueKind = {
  parse(tokens, out, start) {
    const keys = itemsOf(tokens, out, start).map((item) => keyOf(utf8.decode(item), tokens));
    for (const key of keys.sort((a, b) => a - b)) out.u16(key);
  },
  // RFC 9460 §8: ascending, with no repeat, and without "mandatory" itself.
  isValid: (value) =>
    value.length > 0 &&
    value.length % 2 === 0 &&
    keysIn(value).every((key, i, keys) => key > (keys[i - 1] ?? MANDATORY)),
  format: (value) => keysIn(value).map(keyName).join(","),
};

const protocolList: ValueKind = {
  parse(tokens, out, start) {
    for (const item of itemsOf(tokens, out, start)) {
      if (item.length > 255) throw tokens.refuse("has an item over 255 bytes", "shorten it");
      out.u8(item.length);
      out.append(item);
    }
  },
  isValid(value) {
    let at = 0;
    while (value[at] > 0) at = measureCounted(value, at);
    return at > 0 && at === value.length;
  },
  format(value) {
    const list: number[] = [];
    for (let at = 0; at < value.length; at = measureCounted(value, at)) {
      if (at > 0) list.push(COMMA);
      for (const byte of value.subarray(at + 1, measureCounted(value, at))) {
        if (byte === COMMA || byte === BACKSLASH) list.push(BACKSLASH);
        list.push(byte);
      }
    }
    return quote(Uint8Array.from(list)).replace(/^"([\w,./-]+)"$/, "$1");
  },
};

const port: ValueKind = {
  parse(tokens, out, start) {
    const value = decimalAt(tokens.bytes, start, tokens.end);
    if (value < 0 || value > 0xffff) throw tokens.refuse("is not a port", "write 0 to 65535");
    out.u16(value);
  },
  isValid: (value) => value.length === 2,
  format: (value) => String(readU16(value, 0)),
};

function addressList(size: number, family: string): ValueKind {
  return {
    parse(tokens, out, start) {
      for (const item of itemsOf(tokens, out, start)) {
        const address = parseAddress(utf8.decode(item));
        if (address?.length !== size)
          throw tokens.refuse(`is not a list of ${family} addresses`, "correct the address");
        out.append(address);
      }
    },
    isValid: (value) => value.length > 0 && value.length % size === 0,
    format: (value) => chunksOf(value, size).map(formatAddress).join(","),
  };
}

const base64: ValueKind = { parse: writeBase64, isValid: () => true, format: toBase64 };

/** By key number. A `recent` key prints as keyN, since servers still in use do not know its name. */
const PARAMS: readonly { name: string; kind: ValueKind; recent?: boolean }[] = [
  { name: "mandatory", kind: keyList },
  { name: "alpn", kind: protocolList },
  { name: "no-default-alpn", kind: nothing },
  { name: "port", kind: port },
  { name: "ipv4hint", kind: addressList(4, "IPv4") },
  { name: "ech", kind: base64 },
  { name: "ipv6hint", kind: addressList(16, "IPv6") },
  { name: "dohpath", kind: opaque, recent: true }, // RFC 9461 §5
  { name: "ohttp", kind: opaque, recent: true }, // RFC 9540 §4
];

function kindOf(key: number): ValueKind {
  return PARAMS[key]?.kind ?? opaque;
}

function keyName(key: number): string {
  return key < PARAMS.length && !PARAMS[key].recent ? PARAMS[key].name : `key${key}`;
}

function keyOf(text: string, tokens: Tokens): number {
  const key = /^key(0|[1-9]\d*)$/.test(text) ? Number(text.slice(3)) : PARAMS.findIndex(({ name }) => name === text);
  if (key >= 0 && key <= 0xffff) return key;
  throw tokens.refuse("names an unknown key", `use ${PARAMS.map(({ name }) => name).join(", ")} or key0 to key65535`);
}

interface Param {
  readonly key: number;
  readonly value: Uint8Array;
}

function takeParam(tokens: Tokens, out: RdataBuffer): Param {
  const [keyText] = tokens.takeText().split("=", 1);
  const key = keyOf(keyText, tokens);
  let start = tokens.start + keyText.length;
  if (tokens.bytes[start] === EQUALS && ++start === tokens.end && tokens.touchesNext) {
    tokens.take();
    start = tokens.start;
  }
  const mark = out.length;
  // RFC 9460 §2.1: after keyN the value is the wire form, even if the key has a name.
  if (start < tokens.end) (keyText.startsWith("key") ? opaque : kindOf(key)).parse(tokens, out, start);
  return { key, value: out.cut(mark) };
}

function paramsIn(rdata: Uint8Array, start: number): Param[] {
  const params: Param[] = [];
  for (let at = start; at < rdata.length; ) {
    const end = at + 4 + readU16(rdata, at + 2);
    if (end > rdata.length) throw malformed("is cut short");
    params.push({ key: readU16(rdata, at), value: rdata.subarray(at + 4, end) });
    at = end;
  }
  return params;
}

function checkParams(params: readonly Param[]): void {
  for (const [i, { key, value }] of params.entries()) {
    if (key === params[i - 1]?.key) throw new InputError({ cause: `has ${keyName(key)} twice`, fix: "keep one" });
    if (key < params[i - 1]?.key) throw malformed("has its keys out of order");
    if (!kindOf(key).isValid(value)) {
      throw malformed(`has ${value.length === 0 ? "no" : "an invalid"} value for ${keyName(key)}`);
    }
  }
  if (params[0]?.key !== MANDATORY) return;
  const present = new Set(params.map(({ key }) => key));
  const absent = keysIn(params[0].value).find((key) => !present.has(key));
  if (absent === undefined) return;
  throw new InputError({ cause: `lacks the mandatory ${keyName(absent)}`, fix: "add it, or take it off the list" });
}

export const serviceParams: Field = {
  parse(tokens, out) {
    const params: Param[] = [];
    while (tokens.more) params.push(takeParam(tokens, out));
    checkParams(params.sort((a, b) => a.key - b.key));
    for (const { key, value } of params) {
      out.u16(key);
      out.u16(value.length);
      out.append(value);
    }
  },
  measure(rdata, start) {
    checkParams(paramsIn(rdata, start));
    return rdata.length;
  },
  format: (rdata, start) =>
    paramsIn(rdata, start)
      .map(({ key, value }) => (value.length === 0 ? keyName(key) : `${keyName(key)}=${kindOf(key).format(value)}`))
      .join(" "),
};
