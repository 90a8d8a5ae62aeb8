// Bytes written in the encodings of RFC 4648.

import { fromHex, toBase64, toHex } from "../../bytes.ts";
import { InputError } from "../../problem.ts";
import { type Field, fixedSize, malformed, measureCounted, measureRest } from "../field.ts";
import type { RdataBuffer } from "../rdata-buffer.ts";
import type { Tokens } from "../tokens.ts";

const PAD = 0x3d;
const BASE32HEX_DIGITS = "0123456789abcdefghijklmnopqrstuv";

interface Encoding {
  readonly name: string;
  readonly fix: string;
  readonly digitBits: number;
  /** Each byte's value as a digit, or -1. */
  readonly values: Int8Array;
  /** Whether so many digits and "=" make a whole text. `spare` is the value of the bits left over. */
  isWhole(digits: number, padding: number, spare: number): boolean;
}

function digitValues(...alphabets: string[]): Int8Array {
  const values = new Int8Array(256).fill(-1);
  for (const digits of alphabets) for (let i = 0; i < digits.length; i++) values[digits.charCodeAt(i)] = i;
  return values;
}

export const HEX_VALUES = digitValues("0123456789abcdef", "0123456789ABCDEF");

const HEX: Encoding = {
  name: "hexadecimal",
  fix: "write pairs of the digits 0-9 and A-F",
  digitBits: 4,
  values: HEX_VALUES,
  isWhole: (digits, padding) => digits % 2 === 0 && padding === 0,
};

const BASE32HEX: Encoding = {
  name: "base32hex",
  fix: "copy the whole hash, in the digits 0-9 and A-V",
  digitBits: 5,
  values: digitValues(BASE32HEX_DIGITS, BASE32HEX_DIGITS.toUpperCase()),
  // RFC 5155 §3.3 has no padding; Knot asks for it.
  isWhole: (digits, padding, spare) =>
    (digits * 5) % 8 < 5 && (padding === 0 ? spare === 0 : padding === (-digits & 7)),
};

const BASE64: Encoding = {
  name: "base64",
  fix: 'copy the whole value, with any "=" at its end',
  digitBits: 6,
  values: digitValues("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"),
  isWhole: (digits, padding) => padding < 3 && (digits + padding) % 4 === 0,
};

/** Decodes the token last taken from `start` on and, if `toEnd`, all that follow: blanks may fall anywhere. */
function decode(encoding: Encoding, tokens: Tokens, out: RdataBuffer, start: number, toEnd: boolean): void {
  const { bytes } = tokens;
  const { values, digitBits } = encoding;
  let digits = 0;
  let padding = 0;
  let held = 0;
  let heldBits = 0;
  for (let at = start; ; at = tokens.start) {
    const { end } = tokens;
    const wire = out.reserve(end - at);
    let to = out.length;
    for (; at < end; at++) {
      const value = values[bytes[at]];
      if (value < 0 || padding > 0) {
        if (bytes[at] !== PAD) throw tokens.refuse(`is not ${encoding.name}`, encoding.fix);
        padding++;
        continue;
      }
      digits++;
      held = (held << digitBits) | value;
      heldBits += digitBits;
      if (heldBits >= 8) {
        heldBits -= 8;
        wire[to++] = held >> heldBits;
      }
    }
    out.length = to;
    if (!toEnd || !tokens.more) break;
    tokens.take();
  }
  if (digits === 0 || !encoding.isWhole(digits, padding, held & ((1 << heldBits) - 1))) {
    throw tokens.refuse(`is not complete ${encoding.name}`, encoding.fix);
  }
}

/** Decodes the token last taken, from `start` on. */
export function writeBase64(tokens: Tokens, out: RdataBuffer, start: number): void {
  decode(BASE64, tokens, out, start, false);
}

function upperHex(bytes: Uint8Array): string {
  return toHex(bytes).toUpperCase();
}

function remainder(encoding: Encoding, encode: (bytes: Uint8Array) => string): Field {
  return {
    parse(tokens, out) {
      tokens.take();
      decode(encoding, tokens, out, tokens.start, true);
    },
    measure: measureRest,
    format: (rdata, start) => encode(rdata.subarray(start)),
  };
}

export const hex = remainder(HEX, upperHex);
export const base64 = remainder(BASE64, toBase64);

/** A key that earlier fields may declare absent. */
export function base64Unless(isAbsent: (rdata: Uint8Array) => boolean): Field {
  return {
    parse(tokens, out) {
      if (tokens.more || !isAbsent(out.bytes)) base64.parse(tokens, out);
    },
    measure: (rdata, start) => (isAbsent(rdata) ? rdata.length : measureRest(rdata, start)),
    format: (rdata, start, end) => (isAbsent(rdata) && start < end ? undefined : base64.format(rdata, start, end)),
  };
}

function writeCounted(encoding: Encoding, tokens: Tokens, out: RdataBuffer): void {
  tokens.take();
  const lengthAt = out.length;
  out.u8(0);
  decode(encoding, tokens, out, tokens.start, false);
  const length = out.length - lengthAt - 1;
  if (length > 255) throw tokens.refuse("is over 255 bytes", "shorten it");
  out.bytes[lengthAt] = length;
}

/** RFC 5155 §3.3: hexadecimal, or "-" for none. */
export const salt: Field = {
  parse: (tokens, out) => (tokens.takeIf("-") ? out.u8(0) : writeCounted(HEX, tokens, out)),
  measure: measureCounted,
  format: (rdata, start, end) => upperHex(rdata.subarray(start + 1, end)) || "-",
};

/** Lower case, with no padding. */
function toBase32Hex(bytes: Uint8Array): string {
  let text = "";
  for (let bit = 0; bit < 8 * bytes.length; bit += 5) {
    const pair = (bytes[bit >> 3] << 8) | (bytes[(bit >> 3) + 1] ?? 0);
    text += BASE32HEX_DIGITS[(pair >> (11 - (bit & 7))) & 31];
  }
  return text;
}

/** RFC 5155 §3.3. */
export const hashedName: Field = {
  parse: (tokens, out) => writeCounted(BASE32HEX, tokens, out),
  measure(rdata, start) {
    if (rdata[start] === 0) throw malformed("is empty");
    return measureCounted(rdata, start);
  },
  // Servers disagree on padding, which only other lengths than these would need.
  format: (rdata, start, end) => (rdata[start] % 5 === 0 ? toBase32Hex(rdata.subarray(start + 1, end)) : undefined),
};

/** Groups of hexadecimal digits, laid out like `example`. */
export function hexGroups(example: string): Field {
  const [separator] = example.replace(/\w/g, "");
  const groups = example.split(separator);
  const group = new RegExp(`.{${groups[0].length}}(?!$)`, "g");
  const format = (bytes: Uint8Array): string => upperHex(bytes).replace(group, `$&${separator}`);
  const size = groups.join("").length / 2;
  return fixedSize(size, {
    parse(tokens, out) {
      // RFC 6742 §2.1.2 lets groups of four drop their leading zeros; BIND allows that in pairs too.
      const written = tokens.takeText().split(separator);
      const bytes = fromHex(written.map((digits) => digits.padStart(groups[0].length, "0")).join(""));
      if (bytes?.length !== size || written.length !== groups.length || written.includes("")) {
        throw tokens.refuse(`is not ${groups.length} groups of hexadecimal digits`, `write it like ${example}`);
      }
      out.append(bytes);
    },
    format: (rdata, start, end) => format(rdata.subarray(start, end)),
  });
}

/** The rest of the RDATA, for which we have no text form. */
export const opaqueRest: Field = {
  parse() {
    throw new InputError({ cause: "cannot be read as text", fix: "write the record as \\# LENGTH HEX" });
  },
  measure: (rdata) => rdata.length,
  format: () => undefined,
};
