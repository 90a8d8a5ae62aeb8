// When a secondary asks its primaries again, and when its copy expires (RFC 1034 §4.3.5). Times are Unix seconds.

import type { Soa } from "../../../engine/soa.ts";
import type { ZoneConfig } from "../../../schema/config/config.ts";
import type { Pin } from "./pin.ts";

/** What has happened, not what is planned, so that a new SOA or config takes effect at once. */
export interface Timers {
  /** When the last refresh ended, well or not. */
  readonly triedAt?: number;
  /** Refreshes that have failed since the last good one. */
  readonly failures: number;
  /** When a primary last vouched for our copy. */
  readonly confirmedAt?: number;
  readonly expiresAt?: number;
  /** The last serial that a secondary that signs has served. */
  readonly ownSerial?: number;
  readonly pin?: Pin;
  /** The last serial that was announced, and the ids of the remotes that have acknowledged it. */
  readonly notified?: { readonly serial: number; readonly remotes: readonly string[] };
}

export const NEVER_TRIED: Timers = { failures: 0 };

/** Without an SOA to go by, the wait starts here and doubles up to the second figure. */
const FIRST_BOOTSTRAP_RETRY = 2;
const LONGEST_BOOTSTRAP_RETRY = 3600;

/** The waits before the early tries of a refresh that a NOTIFY asked for. */
const EARLY_WAITS = [2, 4, 8, 16];

const BOUNDS = {
  refresh: ["refresh-min-interval", "refresh-max-interval"],
  retry: ["retry-min-interval", "retry-max-interval"],
  expire: ["expire-min-interval", "expire-max-interval"],
} as const;

export function bounded(seconds: number, timer: keyof typeof BOUNDS, config: ZoneConfig): number {
  const [floor, cap] = BOUNDS[timer];
  return Math.min(Math.max(seconds, config[floor]), config[cap] ?? Infinity);
}

export function nextRefresh(
  { triedAt, failures }: Timers,
  soa: Soa | undefined,
  config: ZoneConfig,
  now: number,
): number {
  // A try in the future means that the clock was set back.
  if (triedAt === undefined || triedAt > now) return now;
  if (failures === 0) return soa === undefined ? now : triedAt + bounded(soa.refresh, "refresh", config);
  const retry = soa?.retry ?? Math.min(FIRST_BOOTSTRAP_RETRY * 2 ** (failures - 1), LONGEST_BOOTSTRAP_RETRY);
  return triedAt + bounded(retry, "retry", config);
}

/** Undefined once the early tries are used up. */
export function earlyWait(failures: number, config: ZoneConfig): number | undefined {
  return failures > EARLY_WAITS.length ? undefined : bounded(EARLY_WAITS[failures - 1], "retry", config);
}

export function afterFailure(timers: Timers, now: number): Timers {
  return { ...timers, triedAt: now, failures: timers.failures + 1 };
}

/** `granted` is the primary's EDNS EXPIRE: the time that its own copy has left. */
export function afterSuccess(
  timers: Timers,
  { transferred, expire: granted }: { transferred: boolean; expire: number | undefined },
  soa: Soa,
  config: ZoneConfig,
  now: number,
): Timers {
  const lifetime = bounded(soa.expire, "expire", config);
  // RFC 7314 §4: the option never gives more than the SOA does, and after an SOA query it only extends the time.
  const offered = now + (granted === undefined || granted >= soa.expire ? lifetime : Math.min(granted, lifetime));
  const expiresAt = transferred ? offered : Math.max(offered, timers.expiresAt ?? 0);
  return withinLifetime({ ...timers, triedAt: now, failures: 0, confirmedAt: now, expiresAt }, soa, config, now);
}

/** A copy of unknown age gets a whole lifetime, and none has more than that left. */
export function withinLifetime(timers: Timers, soa: Soa, config: ZoneConfig, now: number): Timers {
  // As in Knot: an expired catalog would take the means to mend it away with its members.
  const expiresAt =
    config["catalog-role"] === "interpret"
      ? undefined
      : Math.min(timers.expiresAt ?? Infinity, now + bounded(soa.expire, "expire", config));
  return expiresAt === timers.expiresAt ? timers : { ...timers, expiresAt };
}
