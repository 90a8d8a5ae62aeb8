import { styleText } from "node:util";
import type { Key } from "../../../engine/dnssec/keys/key.ts";
import { algorithmOf, TIMERS } from "../../../engine/dnssec/keys/key.ts";
import { InputError } from "../../../engine/problem.ts";
import type { KeyRing } from "../../authority/dnssec/keys/key-ring.ts";
import { statusOf } from "../../authority/dnssec/keys/timeline.ts";
import { isoTime, relativeTime } from "../../authority/dnssec/keys/times.ts";

export interface ListStyle {
  readonly json?: boolean;
  readonly extended?: boolean;
  readonly mono?: boolean;
  readonly color?: boolean;
  /** Leaves out what keymgr does not show, a key's state and when it was made, and takes keymgr's order and units. */
  readonly asKeymgr?: boolean;
}

const ROLE_COLOURS = { KSK: "red", ZSK: "green", CSK: "yellowBright" } as const;

/** `times` is the verb's argument. */
export function listKeys(ring: KeyRing, times: string | undefined, now: number, style: ListStyle): string[] {
  const { json, extended, asKeymgr, mono, color } = style;
  const show = timeFormat(times, now, style);
  const timers = asKeymgr || extended ? TIMERS.slice(1) : TIMERS;
  const rows = (asKeymgr ? ring.keys.toSorted(json || extended ? byId : byPublication) : ring.keys).map((key) => {
    const { id, tag, bits, state, role, algorithm } = statusOf(ring.origin, key, now);
    const facts = { ksk: key.ksk, zsk: key.zsk, tag, algorithm: algorithmOf(key), size: bits };
    const flags = { "public-only": key.publicOnly, ...(key.forLater && { "for-later": true }) };
    const shown = timers.map((timer) => [timer.replace("_", "-"), show(key.timers[timer])] as const);
    return { key, id, role, algorithm, facts, flags, state: asKeymgr ? undefined : state, shown };
  });
  if (json) {
    const objects = rows.map(({ id, facts, flags, state, shown }) => ({
      ...{ zone: ring.name, id, ...facts, ...flags, state },
      ...Object.fromEntries(shown),
    }));
    return [JSON.stringify(objects, undefined, 2)];
  }
  const paint = (format: Parameters<typeof styleText>[0], text: string): string =>
    mono ? text : styleText(format, text, { validateStream: !color });
  return rows.map(({ key, id, role, algorithm, facts, flags, state, shown }) => {
    if (extended) return [id, ...Object.entries({ ...facts, ...flags }).map(column), ...shown.map(pair)].join(" ");
    const kind = [paint(["bold", ROLE_COLOURS[role]], role), algorithm.toUpperCase()];
    const set = shown.filter((_, index) => key.timers[timers[index]]);
    const marks = Object.entries(flags).flatMap(([flag, isSet]) => (isSet ? flag : []));
    return [id, paint("bold", String(facts.tag).padStart(5)), ...kind, ...marks, state ?? [], ...set.map(pair)]
      .flat()
      .join(" ");
  });
}

function timeFormat(
  times: string | undefined,
  now: number,
  { json, asKeymgr }: ListStyle,
): (time?: number) => string | number {
  if (times === undefined) return (time = 0) => time;
  if (times === "iso") return (time = 0) => (time || (asKeymgr && json) ? isoTime(time) : 0);
  if (times !== "human") {
    throw new InputError({ cause: `"${times}" is not a way to show times`, fix: "write iso or human, or nothing" });
  }
  return (time) => (time ? relativeTime(time, now, { asKnot: asKeymgr }) : 0);
}

function byPublication(a: Key, b: Key): number {
  const [first, second] = [a, b].map(({ timers }) => timers.publish ?? Number.MAX_SAFE_INTEGER);
  return first - second || byId(a, b);
}

function byId(a: Key, b: Key): number {
  return a.id.localeCompare(b.id);
}

function pair([name, value]: readonly [string, string | number]): string {
  return `${name}=${value}`;
}

/** In keymgr's widths. */
function column([name, value]: [string, number | boolean]): string {
  if (typeof value === "boolean") return `${name}=${value ? "yes" : "no "}`;
  if (name === "tag") return `tag=${String(value).padStart(5, "0")}`;
  return `${name}=${String(value).padEnd(name === "size" ? 4 : 2)}`;
}
