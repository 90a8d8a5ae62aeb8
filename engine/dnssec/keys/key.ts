// A key's life is a set of timers. Where it stands and what it does follow from them and the time.

import { readDnskey } from "./dnskey.ts";

/** In the order in which they pass, under keymgr's names. */
export const TIMERS = [
  "created",
  "pre_active",
  "publish",
  "ready",
  "active",
  "retire_active",
  "retire",
  "post_active",
  "revoke",
  "remove",
] as const;
export type Timer = (typeof TIMERS)[number];

/** Unix seconds. One that is left out never passes. */
export type Timers = { readonly [Name in Timer]?: number };

const PHASE_AFTER = {
  created: "generated",
  pre_active: "pre-active",
  publish: "published",
  ready: "ready",
  active: "active",
  retire_active: "retire-active",
  retire: "retired",
  post_active: "post-active",
  revoke: "revoked",
  remove: "removed",
} as const;
export type Phase = (typeof PHASE_AFTER)[Timer];

export interface Role {
  readonly ksk: boolean;
  readonly zsk: boolean;
}

export interface Key extends Role {
  readonly id: string;
  /** The RDATA, without the REVOKE flag. */
  readonly dnskey: Uint8Array;
  /** Another signer's key: it is published, and never signs or rolls. */
  readonly publicOnly: boolean;
  /** The private key was in the keystore before us, so it is not ours to delete. */
  readonly borrowed: boolean;
  /** It has no timers yet, and is taken when a rollover needs a new key of its kind. */
  readonly forLater?: boolean;
  readonly timers: Timers;
}

export function roleName({ ksk, zsk }: Role): "KSK" | "ZSK" | "CSK" {
  return ksk && zsk ? "CSK" : ksk ? "KSK" : "ZSK";
}

export function algorithmOf(key: Key): number {
  return readDnskey(key.dnskey).algorithm;
}

function hasPassed(key: Key, timer: Timer, now: number): boolean {
  return (key.timers[timer] ?? Infinity) <= now;
}

export function phaseOf(key: Key, now: number): Phase {
  const applies = (timer: Timer): boolean => key.ksk || (timer !== "ready" && timer !== "revoke");
  return PHASE_AFTER[TIMERS.findLast((timer) => applies(timer) && hasPassed(key, timer, now)) ?? "created"];
}

export function isPublished(key: Key, now: number): boolean {
  const phase = phaseOf(key, now);
  if (phase === "revoked") return true;
  // Cached records still carry a retired key's signatures, but a DNSKEY set travels with its own.
  if (phase === "retired" && !key.zsk) return false;
  return phase !== "post-active" && phase !== "removed" && hasPassed(key, "publish", now);
}

/** RFC 6781 §4.1.2: a KSK signs the DNSKEY set from the moment that it is in it. */
export function signsKeys(key: Key, now: number): boolean {
  return key.ksk && !key.publicOnly && isPublished(key, now) && phaseOf(key, now) !== "retired";
}

export function signsZone(key: Key, keys: readonly Key[], now: number): boolean {
  if (!key.zsk || key.publicOnly) return false;
  switch (phaseOf(key, now)) {
    // RFC 6781 §4.1.4: an algorithm's signatures come before its keys and go after them.
    case "pre-active":
    case "post-active":
    case "active":
      return true;
    case "published":
      return hasPassed(key, "pre_active", now);
    case "ready":
    case "retire-active":
      return !hasActiveZsk(keys, algorithmOf(key), now);
    default:
      return false;
  }
}

export function hasActiveZsk(keys: readonly Key[], algorithm: number, now: number): boolean {
  return keys.some(
    (key) => key.zsk && !key.publicOnly && algorithmOf(key) === algorithm && phaseOf(key, now) === "active",
  );
}

/** Equal texts mean that the keys stand alike, as far as a resolver can tell. */
export function phasesOf(keys: readonly Key[], now: number): string {
  return keys
    .filter((key) => !["generated", "removed"].includes(phaseOf(key, now)))
    .map((key) => `${key.id} ${roleName(key)} ${phaseOf(key, now)}`)
    .join();
}

/** The times after `now` at which a timer passes, in order. */
export function comingTimers(keys: readonly Key[], now: number): number[] {
  const times = keys.flatMap(({ timers }) => TIMERS.slice(1).map((timer) => timers[timer] ?? 0));
  return [...new Set(times)].filter((time) => time > now).sort((a, b) => a - b);
}

export function withTimers(key: Key, timers: Timers): Key {
  return { ...key, timers: { ...key.timers, ...timers } };
}

/** For a date that was set back from `then` to `now`: the timers that had passed have still passed. */
export function setBack(key: Key, then: number, now: number): Key {
  const undone = TIMERS.filter((timer) => hasPassed(key, timer, then) && !hasPassed(key, timer, now));
  return withTimers(key, Object.fromEntries(undone.map((timer) => [timer, now])));
}
