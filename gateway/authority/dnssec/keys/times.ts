import { InputError } from "../../../../engine/problem.ts";

const UNITS = { y: 365 * 86_400, mo: 30 * 86_400, d: 86_400, h: 3600, mi: 60, s: 1 };
const KNOT_UNITS: Record<string, string> = { y: "Y", mo: "M", d: "D", mi: "m" };
const LATEST = Date.UTC(9999, 0) / 1000;

/** A time as keymgr takes it. Undefined, written 0, is never. */
export function parseTime(text: string, now: number): number | undefined {
  if (text === "0") return undefined;
  const time = secondsOf(text.toLowerCase(), now);
  if (time > 0 && time < LATEST) return time;
  throw new InputError({
    cause: `"${text}" is not a time`,
    fix: "write Unix seconds, YYYYMMDDHHMMSS, or a time from now such as +2d (y, mo, d, h, mi, s)",
  });
}

function secondsOf(text: string, now: number): number {
  const [, count, unit = "s"] = /^(?:now|t)?([+-]\d+)(y|mo|d|h|mi|s)?$/.exec(text) ?? [];
  if (count) return now + Number(count) * UNITS[unit as keyof typeof UNITS];
  if (text === "now") return now;
  if (/^\d{1,11}$/.test(text)) return Number(text);
  const iso = text.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)$/, "$1-$2-$3T$4:$5:$6Z");
  const time = Date.parse(iso) / 1000;
  // Date.parse takes 30 February for a day in March.
  return Number.isInteger(time) && isoTime(time) === iso ? time : Number.NaN;
}

export function isoTime(time: number): string {
  return `${new Date(1000 * time).toISOString().slice(0, 19)}Z`;
}

/** Such as -2y5mo or +1h13s. Knot's tools print the first as -2Y5M. */
export function relativeTime(time: number, now: number, { asKnot = false } = {}): string {
  let left = Math.abs(time - now);
  const parts = Object.entries(UNITS).map(([unit, seconds]) => {
    const count = Math.floor(left / seconds);
    left -= count * seconds;
    return count > 0 ? `${count}${(asKnot && KNOT_UNITS[unit]) || unit}` : "";
  });
  return `${time < now ? "-" : "+"}${parts.join("") || "0"}`;
}
