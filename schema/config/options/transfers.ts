import type { Config } from "../config.ts";
import { list, type OldName, option, type Report } from "../declaration.ts";
import { reference } from "../values/references.ts";
import { boolean, integer, size, text, time } from "../values/scalars.ts";
import { type Remote, remoteOrGroup } from "./access.ts";

const MILLISECONDS: Record<string, number> = { "": 1000, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** The old names took a time, where the new one takes milliseconds. */
function inSeconds(name: string): OldName {
  const convert = (value: string): string =>
    value.replace(/^(\d+)([smhd]?)$/, (_, count, unit) => String(count * MILLISECONDS[unit]));
  return { name, rewrite: (old) => [{ ...old, option: "tcp-remote-io-timeout", values: old.values.map(convert) }] };
}

export const server = {
  "tcp-remote-io-timeout": option(integer(), {
    default: "5000",
    formerly: [inSeconds("tcp-reply-timeout"), inSeconds("max-conn-reply")],
    unbuilt: "notice",
    doc: "Milliseconds allowed for connecting to a remote, or for one message to or from it. 0 is no limit.",
  }),
  "remote-pool-limit": option(integer(), {
    default: "0",
    unbuilt: "notice",
    doc: "How many idle connections to remotes are kept.",
  }),
  "remote-pool-timeout": option(time(1), {
    default: "5s",
    unbuilt: "notice",
    doc: "How long an idle connection is kept.",
  }),
  "remote-retry-delay": option(time(), {
    default: "0",
    unbuilt: "notice",
    doc: "How long an unreachable address is skipped.",
  }),
  transfers: option(integer(1), { default: "10", unbuilt: "notice", doc: "How many zones are fetched at once." }),
};

export const zone = {
  master: list(remoteOrGroup, { unbuilt: "notice", doc: "The primaries that the zone is fetched from, in order." }),
  "ddns-master": option(reference<Remote>("remote"), {
    unset: "the first `master`",
    unbuilt: "notice",
    doc: "Where a secondary passes updates on to.",
  }),
  notify: list(remoteOrGroup, { unbuilt: "notice", doc: "The secondaries that are told of each change." }),
  "notify-timeout": option(time(1), {
    default: "60s",
    unbuilt: "notice",
    doc: "How long an unanswered NOTIFY waits to be sent again.",
  }),
  "notify-retries": option(integer(), {
    default: "5",
    unbuilt: "notice",
    doc: "How often an unanswered NOTIFY is sent again.",
  }),
  "provide-ixfr": option(boolean, {
    default: "on",
    unbuilt: "notice",
    doc: "When off, an IXFR request gets the whole zone.",
  }),
  "zone-max-size": option(size(), {
    unset: "no limit",
    formerly: ["max-zone-size"],
    unbuilt: "notice",
    doc: "The most that transfers and updates may grow the zone to, in uncompressed wire form.",
  }),
  "request-edns-option": option(text, {
    unbuilt: "notice",
    doc: "An EDNS option for requests to remotes, as `CODE:DATA`.",
  }),
  "refresh-min-interval": option(time(2), {
    default: "2s",
    formerly: ["min-refresh-interval"],
    unbuilt: "notice",
    doc: "A floor under the SOA's refresh time.",
  }),
  "refresh-max-interval": option(time(2), {
    formerly: ["max-refresh-interval"],
    unbuilt: "notice",
    doc: "A cap on the SOA's refresh time.",
  }),
  "retry-min-interval": option(time(1), {
    default: "1s",
    unbuilt: "notice",
    doc: "A floor under the SOA's retry time.",
  }),
  "retry-max-interval": option(time(1), { unbuilt: "notice", doc: "A cap on the SOA's retry time." }),
  "expire-min-interval": option(time(3), {
    default: "3s",
    unbuilt: "notice",
    doc: "A floor under the SOA's expire time.",
  }),
  "expire-max-interval": option(time(3), { unbuilt: "notice", doc: "A cap on the SOA's expire time." }),
};

const TIMER_BOUNDS = [
  ["refresh-min-interval", "refresh-max-interval"],
  ["retry-min-interval", "retry-max-interval"],
  ["expire-min-interval", "expire-max-interval"],
] as const;

export function check(config: Config, report: Report): void {
  for (const zone of config.zone.values()) {
    for (const [min, max] of TIMER_BOUNDS) {
      if (zone[min] <= (zone[max] ?? zone[min])) continue;
      report(zone, max, { cause: `${max} is below ${min}`, fix: "raise the one or lower the other" });
    }
  }
}
