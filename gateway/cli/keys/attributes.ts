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

interface Attributes {
  algorithm?: Algorithm;
  size?: number;
  ksk?: boolean;
  zsk?: boolean;
  sep?: boolean;
  readonly timers: { [Name in Timer]?: number };
}

export function parseAttributes(words: readonly string[], now: number): Attributes {
  const attributes: Attributes = { timers: {} };
  for (const word of words) {
    const [, name, value] = /^([^=]+)=(.+)$/.exec(word.toLowerCase()) ?? [];
    const timer = TIMERS.find((known) => known === name?.replace("-", "_"));
    if (timer) attributes.timers[timer] = parseTime(value, now);
    else if (name === "algorithm") attributes.algorithm = parseAlgorithm(value);
    else if (name === "size") attributes.size = Number(value);
    else if (name === "ksk" || name === "zsk" || name === "sep") attributes[name] = parseFlag(name, value);
    else {
      const names = ["algorithm", "size", "ksk", "zsk", "sep", ...TIMERS].join(", ");
      throw new InputError({ cause: `"${word}" is not an attribute`, fix: `write NAME=VALUE, with one of ${names}` });
    }
  }
  return attributes;
}

/** A new key is in use at once, unless its timers say otherwise. */
export function purposeOf({ ksk = false, zsk = !ksk, sep, timers: given }: Attributes, now: number): Purpose {
  checkRole({ ksk, zsk });
  const starts = [given.ready, given.active].filter((time) => time !== undefined);
  const publish = "publish" in given ? given.publish : Math.min(now, ...starts);
  const active =
    "publish" in given && publish === undefined ? undefined : Math.max(now, publish ?? 0, given.ready ?? 0);
  const timers = { created: now, publish, active, ...given };
  checkOrder(timers);
  return { ksk, zsk, sep, timers };
}

export function checkRole({ ksk, zsk }: Pick<Key, "ksk" | "zsk">): void {
  if (!ksk && !zsk) throw new InputError({ cause: "the key would sign nothing", fix: "add ksk=yes or zsk=yes" });
}

export function checkOrder(timers: Timers): void {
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
