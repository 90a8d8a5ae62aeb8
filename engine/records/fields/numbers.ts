import { readU16, readU32 } from "../../bytes.ts";
import { LOWER_CASE } from "../../name.ts";
import { type Field, fixedSize } from "../field.ts";
import { Mnemonics } from "../mnemonics.ts";
import type { Tokens } from "../tokens.ts";

const MAX_U32 = 0xffff_ffff;
const ZERO = 0x30;

export function isDigit(byte: number): boolean {
  return byte >= ZERO && byte <= ZERO + 9;
}

/** The value of a run of decimal digits, or -1 if the range is empty or holds anything else. */
export function decimalAt(bytes: Uint8Array, start: number, end: number): number {
  let value = 0;
  for (let at = start; at < end; at++) {
    if (!isDigit(bytes[at])) return -1;
    value = value * 10 + (bytes[at] - ZERO);
  }
  return start < end ? value : -1;
}

export function takeNumber(tokens: Tokens, max: number, mnemonics?: Mnemonics): number {
  tokens.take();
  const value = decimalAt(tokens.bytes, tokens.start, tokens.end);
  if (value > max) throw tokens.refuse("is too large", `write 0 to ${max}`);
  if (value >= 0) return value;
  const named = mnemonics?.find(tokens.bytes, tokens.start, tokens.end);
  if (named !== undefined) return named;
  throw tokens.refuse(mnemonics ? "is neither a number nor a known name" : "is not a number", `write 0 to ${max}`);
}

const UNIT_SECONDS: Record<string, number | undefined> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

/** The token last taken, as seconds: "3600", or with units as in "1w2d". */
export function durationOf(tokens: Tokens): number {
  const { bytes, start, end } = tokens;
  let total = 0;
  let at = start;
  do {
    const digitsAt = at;
    while (at < end && isDigit(bytes[at])) at++;
    const unit = at === end ? 1 : UNIT_SECONDS[String.fromCharCode(LOWER_CASE[bytes[at]])];
    if (at === digitsAt || unit === undefined) {
      throw tokens.refuse("is not a time", "write seconds, or use the units s, m, h, d and w as in 1h30m");
    }
    total += decimalAt(bytes, digitsAt, at++) * unit;
  } while (at < end);
  if (total > MAX_U32) throw tokens.refuse("is too long a time", `write at most ${MAX_U32} seconds`);
  return total;
}

function byteField(mnemonics?: Mnemonics): Field {
  return fixedSize(1, {
    parse: (tokens, out) => out.u8(takeNumber(tokens, 0xff, mnemonics)),
    format: (rdata, start) => String(rdata[start]),
  });
}

function wordField(mnemonics?: Mnemonics): Field {
  return fixedSize(2, {
    parse: (tokens, out) => out.u16(takeNumber(tokens, 0xffff, mnemonics)),
    format: (rdata, start) => String(readU16(rdata, start)),
  });
}

export const u8 = byteField();
export const u16 = wordField();

export const u32 = fixedSize(4, {
  parse: (tokens, out) => out.u32(takeNumber(tokens, MAX_U32)),
  format: (rdata, start) => String(readU32(rdata, start)),
});

export const duration = fixedSize(4, {
  parse(tokens, out) {
    tokens.take();
    out.u32(durationOf(tokens));
  },
  format: u32.format,
});

/** RFC 4034 appendix A.1 and IANA's registry. */
export const algorithm = byteField(
  new Mnemonics({
    RSAMD5: 1,
    DH: 2,
    DSA: 3,
    RSASHA1: 5,
    "DSA-NSEC3-SHA1": 6,
    "RSASHA1-NSEC3-SHA1": 7,
    RSASHA256: 8,
    RSASHA512: 10,
    "ECC-GOST": 12,
    ECDSAP256SHA256: 13,
    ECDSAP384SHA384: 14,
    ED25519: 15,
    ED448: 16,
    INDIRECT: 252,
    PRIVATEDNS: 253,
    PRIVATEOID: 254,
    // BIND's spellings.
    NSEC3DSA: 6,
    NSEC3RSASHA1: 7,
    ECCGOST: 12,
  }),
);

const dsyncSchemeCode = byteField(new Mnemonics({ NOTIFY: 1 }));

/** RFC 9859 §2.2. */
export const dsyncScheme: Field = {
  ...dsyncSchemeCode,
  format: (rdata, start) => (rdata[start] === 1 ? "NOTIFY" : String(rdata[start])),
};

/** RFC 4398 §2.1. */
export const certificateType = wordField(
  new Mnemonics({ PKIX: 1, SPKI: 2, PGP: 3, IPKIX: 4, ISPKI: 5, IPGP: 6, ACPKIX: 7, IACPKIX: 8, URI: 253, OID: 254 }),
);

const DATE_LENGTH = "YYYYMMDDHHmmSS".length;

function dateOf(tokens: Tokens): number {
  const { bytes, start } = tokens;
  const year = decimalAt(bytes, start, start + 4);
  const month = decimalAt(bytes, start + 4, start + 6);
  const day = decimalAt(bytes, start + 6, start + 8);
  const hour = decimalAt(bytes, start + 8, start + 10);
  const minute = decimalAt(bytes, start + 10, start + 12);
  const second = decimalAt(bytes, start + 12, start + 14);
  const midnight = Date.UTC(year, month - 1, day);
  const isDay =
    year >= 1970 && month >= 1 && month <= 12 && day >= 1 && (day <= 28 || midnight < Date.UTC(year, month));
  const isTime = Math.min(hour, minute, second) >= 0 && hour < 24 && minute < 60 && second <= 60;
  if (!isDay || !isTime) throw tokens.refuse("is not a date", "write YYYYMMDDHHmmSS in UTC, from 1970 on");
  return midnight / 1000 + hour * 3600 + minute * 60 + second;
}

/** RFC 4034 §3.2: a date, or seconds since 1970. Dates after 2106 wrap (RFC 4034 §3.1.5). */
export const timestamp = fixedSize(4, {
  parse(tokens, out) {
    tokens.take();
    if (tokens.end - tokens.start === DATE_LENGTH) return out.u32(dateOf(tokens));
    const seconds = decimalAt(tokens.bytes, tokens.start, tokens.end);
    if (seconds < 0 || seconds > MAX_U32) {
      throw tokens.refuse("is not a date", "write YYYYMMDDHHmmSS in UTC, or seconds since 1970");
    }
    out.u32(seconds);
  },
  format(rdata, start) {
    const date = new Date(readU32(rdata, start) * 1000);
    const day = date.getUTCFullYear() * 10_000 + (date.getUTCMonth() + 1) * 100 + date.getUTCDate();
    return String(day * 1_000_000 + date.getUTCHours() * 10_000 + date.getUTCMinutes() * 100 + date.getUTCSeconds());
  },
});
