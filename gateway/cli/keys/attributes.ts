// The NAME=VALUE arguments that describe a key, and the ways to name one.

import {
  ALGORITHM_NAMES,
  type Algorithm,
  algorithmNamed,
  algorithmNumbered,
} from "../../../engine/dnssec/keys/algorithms.ts";
import { keyTag } from "../../../engine/dnssec/keys/dnskey.ts";
import { type Key, TIMERS, type Timer, type Timers } from "../../../engine/dnssec/keys/key.ts";
import { InputError } from "../../../engine/problem.ts";
import { dnskeyOf } from "../../authority/dnssec/keys/apex-records.ts";
import type { KeyRing, Purpose } from "../../authority/dnssec/keys/key-ring.ts";
import { parseTime } from "../../authority/dnssec/keys/times.ts";
import type { ListStyle } from "./list.ts";

interface Attributes {
  algorithm?: Algorithm;
  size?: number;
  ksk?: boolean;
  zsk?: boolean;
  sep?: boolean;
  forLater?: boolean;
  addtopolicy?: string;
  readonly timers: { [Name in Timer]?: number };
}

export function parseAttributes(words: readonly string[], now: number): Attributes {
  const attributes: Attributes = { timers: {} };
  for (const word of words) {
    const [, name, value] = /^([^=]+)=(.+)$/.exec(word.toLowerCase()) ?? [];
    const timer = TIMERS.find((known) => known === name?.replace("-", "_"));
    if (timer) attributes.timers[timer] = parseTime(value, now);
    else if (name === "algorithm") attributes.algorithm = parseAlgorithm(value);
    else if (name === "addtopolicy") attributes.addtopolicy = word.slice(name.length + 1);
    else if (name === "for-later") attributes.forLater = parseFlag(name, value);
    else if (name === "size") attributes.size = Number(value);
    else if (name === "ksk" || name === "zsk" || name === "sep") attributes[name] = parseFlag(name, value);
    else {
      const names = ["algorithm", "size", "ksk", "zsk", "sep", "for-later", "addtopolicy", ...TIMERS].join(", ");
      throw new InputError({ cause: `"${word}" is not an attribute`, fix: `write NAME=VALUE, with one of ${names}` });
    }
  }
  return attributes;
}

/** A new key is in use at once, unless its timers say otherwise. */
export function purposeOf(
  { ksk = false, zsk = !ksk, sep, forLater, timers: given }: Attributes,
  now: number,
  style: ListStyle,
): Purpose {
  checkRole({ ksk, zsk });
  if (forLater) {
    checkUnscheduled(given);
    return { ksk, zsk, sep, forLater, timers: { created: now, ...given } };
  }
  const starts = [given.ready, given.active].filter((time) => time !== undefined);
  const publish = "publish" in given ? given.publish : Math.min(now, ...starts);
  const active =
    "publish" in given && publish === undefined ? undefined : Math.max(now, publish ?? 0, given.ready ?? 0);
  const ready = ksk && style.asKeymgr ? { ready: "active" in given ? given.active : active } : {};
  const timers = { created: now, publish, ...ready, active, ...given };
  checkOrder(timers, style);
  return { ksk, zsk, sep, timers };
}

export function checkRole({ ksk, zsk }: Pick<Key, "ksk" | "zsk">): void {
  if (!ksk && !zsk) throw new InputError({ cause: "the key would sign nothing", fix: "add ksk=yes or zsk=yes" });
}

export function isScheduled(timers: Timers): boolean {
  return TIMERS.slice(1).some((timer) => timers[timer] !== undefined);
}

export function checkUnscheduled(timers: Timers): void {
  if (!isScheduled(timers)) return;
  throw new InputError({
    cause: "a key for later gets its timers from a rollover",
    fix: "clear them with the value 0",
  });
}

/** keymgr compares only these, and takes a timer that is not set for the latest of all. */
function keymgrFault(timers: Timers): readonly [Timer, Timer] | undefined {
  const pairs: (readonly [Timer, Timer] | undefined)[] = [
    timers.pre_active ? ["pre_active", "publish"] : undefined,
    ["publish", "active"],
    ["active", "retire_active"],
    ["active", "retire"],
    ["active", "post_active"],
    timers.post_active ? undefined : ["retire", "remove"],
  ];
  return pairs.find((pair) => pair && (timers[pair[0]] ?? Infinity) > (timers[pair[1]] ?? Infinity));
}

/** Besides what keymgr takes, `sheetbend keys` takes any timers that are in their natural order. */
export function checkOrder(timers: Timers, { asKeymgr }: ListStyle): void {
  const fault = keymgrFault(timers);
  if (fault === undefined) return;
  if (asKeymgr) {
    throw new InputError({ cause: `timestamp '${fault[0]}' must be before '${fault[1]}'`, fix: "set both" });
  }
  const set = TIMERS.slice(1).filter((timer) => timers[timer] !== undefined);
  const early = set.findIndex((timer, index) => (timers[timer] ?? 0) < (timers[set[index - 1]] ?? 0));
  if (early < 0) return;
  throw new InputError({
    cause: `${set[early]} would come before ${set[early - 1]}`,
    fix: "set both, or clear one with the value 0",
  });
}

/** By its tag or the start of its id. `keytag=` or `id=` says which. */
export function findKey({ keys, name }: KeyRing, text: string, now: number): Key {
  const [, kind, value] = /^(?:(id|keytag)=)?(.*)$/s.exec(text.toLowerCase()) ?? [];
  const hasTag = (key: Key): boolean => [key.dnskey, dnskeyOf(key, now)].some((rdata) => `${keyTag(rdata)}` === value);
  const found = keys.filter(
    (key) => (kind !== "id" && hasTag(key)) || (kind !== "keytag" && value !== "" && key.id.startsWith(value)),
  );
  if (found.length === 1) return found[0];
  throw new InputError(
    found.length === 0
      ? { cause: `${name} has no key "${text}"`, fix: "take a tag or an id from `list`" }
      : { cause: `"${text}" fits ${found.length} keys`, fix: "give the whole id" },
  );
}

function parseAlgorithm(text: string): Algorithm {
  if (/^\d+$/.test(text)) return algorithmNumbered(Number(text));
  const bare = (name: string): string => name.replace(/[-_]/g, "");
  const name = ALGORITHM_NAMES.find((known) => bare(known) === bare(text));
  if (name) return algorithmNamed(name);
  throw new InputError({ cause: `"${text}" is not an algorithm`, fix: `use one of ${ALGORITHM_NAMES.join(", ")}` });
}

function parseFlag(name: string, text: string): boolean {
  if (["yes", "true", "on", "y", "t", "1"].includes(text)) return true;
  if (["no", "false", "off", "n", "f", "0"].includes(text)) return false;
  throw new InputError({ cause: `${name} cannot be "${text}"`, fix: "write yes or no" });
}
