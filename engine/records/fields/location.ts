// The LOC record of RFC 1876 §2 and §3.

import { readU32 } from "../../bytes.ts";
import { type Field, fixedSize } from "../field.ts";
import type { Tokens } from "../tokens.ts";

interface Axis {
  readonly maxDegrees: number;
  /** The positive direction, then the negative. */
  readonly directions: readonly [string, string];
}

const LATITUDE: Axis = { maxDegrees: 90, directions: ["N", "S"] };
const LONGITUDE: Axis = { maxDegrees: 180, directions: ["E", "W"] };

/** Angles are thousandths of an arc second, counted from here. */
const ZERO_ANGLE = 2 ** 31;
const MINUTE = 60_000;
const DEGREE = 60 * MINUTE;
/** Lengths are centimetres. Altitude counts from 100 km below the spheroid. */
const ZERO_ALTITUDE = 10_000_000;
const MAX_PRECISION = 9e9;
/** Size, horizontal precision and vertical precision. */
const DEFAULT_PRECISIONS = [100, 1_000_000, 1000];

/** A decimal number, scaled to a whole one. NaN if the text has another shape. */
function scaled(text: string, shape: RegExp, scale: number): number {
  return shape.test(text) ? Math.round(Number.parseFloat(text) * scale) : Number.NaN;
}

function takeAngle(tokens: Tokens, { maxDegrees, directions }: Axis): number {
  const parts = [
    { shape: /^\d+$/, scale: DEGREE, limit: (maxDegrees + 1) * DEGREE },
    { shape: /^\d+$/, scale: MINUTE, limit: DEGREE },
    { shape: /^\d+(\.\d{0,3})?$/, scale: 1000, limit: MINUTE },
  ];
  let angle = 0;
  for (let i = 0; ; i++) {
    const text = tokens.takeText().toUpperCase();
    if (i > 0 && directions.includes(text)) return ZERO_ANGLE + (text === directions[0] ? angle : -angle);
    const value = i < parts.length ? scaled(text, parts[i].shape, parts[i].scale) : Number.NaN;
    if (!(value < parts[i]?.limit)) {
      const fix = `write 0 to ${maxDegrees} degrees, minutes and seconds if any, then ${directions.join(" or ")}`;
      throw tokens.refuse("does not fit in the angle", fix);
    }
    angle += value;
  }
}

function takeCentimetres(tokens: Tokens, min: number, max: number): number {
  const value = scaled(tokens.takeText(), /^[+-]?\d+(\.\d{0,2})?m?$/i, 100);
  if (value >= min && value <= max) return value;
  throw tokens.refuse("is not a length in range", `write ${min / 100}m to ${max / 100}m`);
}

/** One digit and a power of ten, four bits each. */
function packPrecision(centimetres: number): number {
  const digits = String(centimetres);
  return (Number(digits[0]) << 4) | (digits.length - 1);
}

function formatAngle(value: number, { maxDegrees, directions }: Axis): string | undefined {
  const angle = Math.abs(value - ZERO_ANGLE);
  if (angle > maxDegrees * DEGREE) return undefined;
  const seconds = ((angle % MINUTE) / 1000).toFixed(angle % 1000 === 0 ? 0 : 3);
  const direction = directions[value < ZERO_ANGLE ? 1 : 0];
  return `${Math.floor(angle / DEGREE)} ${Math.floor((angle % DEGREE) / MINUTE)} ${seconds} ${direction}`;
}

function formatMetres(centimetres: number): string {
  return `${(centimetres / 100).toFixed(centimetres % 100 === 0 ? 0 : 2)}m`;
}

function formatPrecision(packed: number): string | undefined {
  const centimetres = (packed >> 4) * 10 ** (packed & 15);
  return centimetres <= MAX_PRECISION && packPrecision(centimetres) === packed ? formatMetres(centimetres) : undefined;
}

export const location: Field = fixedSize(16, {
  parse(tokens, out) {
    const latitude = takeAngle(tokens, LATITUDE);
    const longitude = takeAngle(tokens, LONGITUDE);
    const altitude = takeCentimetres(tokens, -ZERO_ALTITUDE, 0xffff_ffff - ZERO_ALTITUDE);
    const version = 0;
    out.u8(version);
    for (const fallback of DEFAULT_PRECISIONS) {
      out.u8(packPrecision(tokens.more ? takeCentimetres(tokens, 0, MAX_PRECISION) : fallback));
    }
    out.u32(latitude);
    out.u32(longitude);
    out.u32(ZERO_ALTITUDE + altitude);
  },
  format(rdata, start) {
    const parts = [
      formatAngle(readU32(rdata, start + 4), LATITUDE),
      formatAngle(readU32(rdata, start + 8), LONGITUDE),
      formatMetres(readU32(rdata, start + 12) - ZERO_ALTITUDE),
      ...Array.from(rdata.subarray(start + 1, start + 4), formatPrecision),
    ];
    return rdata[start] !== 0 || parts.includes(undefined) ? undefined : parts.join(" ");
  },
});
