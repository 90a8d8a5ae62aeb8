import { InputError } from "../../../engine/problem.ts";
import { type Kind, list, type OldName, option } from "../declaration.ts";
import { reference } from "../values/references.ts";
import { boolean, bytes, integer, size, time } from "../values/scalars.ts";
import { type Remote, remoteOrGroup } from "./access.ts";

const MILLISECONDS: Record<string, number> = { "": 1000, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** The old names took a time, where the new one takes milliseconds. */
function inSeconds(name: string): OldName {
  const convert = (value: string): string =>
    value.replace(/^(\d+)([smhd]?)$/, (_, count, unit) => String(count * MILLISECONDS[unit]));
  return { name, rewrite: (old) => [{ ...old, option: "tcp-remote-io-timeout", values: old.values.map(convert) }] };
}

/** Knot's manual calls it a time and counts it in milliseconds. */
const milliseconds: Kind<number> = {
  syntax: "milliseconds | time",
  parse: (value, scope) => (/^\d+$/.test(value) ? integer().parse(value, scope) : 1000 * time().parse(value, scope)),
};

const ednsOption: Kind<{ readonly code: number; readonly data: Uint8Array }> = {
  syntax: "code:[text | 0xHEX]",
  parse(value, scope) {
    const [, code, data] = /^(\d+):(.*)$/s.exec(value) ?? [];
    if (code === undefined)
      throw new InputError({ cause: "the option has no code", fix: "write it like 65001:0x01ab" });
    return { code: integer(1, 65535).parse(code, scope), data: bytes(0, 4096).parse(data, scope) };
  },
};

const ddnsMaster: Kind<Remote | "here"> = {
  syntax: 'remote id | ""',
  parse: (value, scope) => (value === "" ? "here" : reference<Remote>("remote").parse(value, scope)),
};

export const server = {
  "tcp-remote-io-timeout": option(integer(), {
    default: "5000",
    formerly: [inSeconds("tcp-reply-timeout"), inSeconds("max-conn-reply")],
    doc: "Milliseconds allowed for connecting to a remote, or for one message to or from it. 0 is no limit.",
  }),
  "remote-pool-limit": option(integer(), {
    default: "0",
    doc: "How many idle connections to remotes are kept.",
  }),
  "remote-pool-timeout": option(time(1), {
    default: "5s",
    doc: "How long an idle connection is kept.",
  }),
  "remote-retry-delay": option(milliseconds, {
    default: "0",
    doc: "How long an address is skipped after connecting to it timed out.",
  }),
  transfers: option(integer(1), { default: "10", doc: "How many zones are fetched at once." }),
};

export const zone = {
  master: list(remoteOrGroup, { doc: "The primaries that the zone is fetched from, in order." }),
  "master-pin-tolerance": option(time(), {
    default: "0",
    doc: "How long the last primary may lag behind another before the zone is fetched whole from that. 0 takes any.",
  }),
  "ddns-master": option(ddnsMaster, {
    unset: "the first `master`",
    takesEmpty: true,
    doc: 'Where a secondary passes updates on to. With `""`, one that signs applies them itself.',
  }),
  "update-delay": option(time(), {
    default: "0",
    doc: "A wait before acting on a NOTIFY, an update or a change of a zone that this one is derived from.",
  }),
  notify: list(remoteOrGroup, { doc: "The secondaries that are told of each change." }),
  "notify-delay": option(time(-1), {
    default: "0",
    doc: "A wait before a change is announced, so that one NOTIFY covers several. -1 leaves NOTIFY to `zone-notify`.",
  }),
  "notify-timeout": option(time(1), {
    default: "60s",
    doc: "The longest that an unanswered NOTIFY waits to be sent again. The wait doubles from 1 s.",
  }),
  "notify-retries": option(integer(), {
    unset: "until it is answered",
    doc: "How often an unanswered NOTIFY is sent again.",
  }),
  "provide-ixfr": option(boolean, {
    default: "on",
    doc: "When off, an IXFR request gets the whole zone.",
  }),
  "ixfr-benevolent": option(boolean, {
    default: "off",
    doc: "Applies an IXFR that removes a record which the zone lacks, instead of falling back to AXFR.",
  }),
  "ixfr-by-one": option(boolean, {
    default: "off",
    doc: "Commits each change of an IXFR apart, so that secondaries further down can start from any of them.",
  }),
  "ixfr-from-axfr": option(boolean, {
    noEffect: "every version is journaled as a difference, however it came",
    doc: "Journals a whole zone that was sent for an IXFR as a difference.",
  }),
  "zone-max-size": option(size(), {
    unset: "no limit",
    formerly: ["max-zone-size"],
    doc: "The most that transfers and updates may grow the zone to, in uncompressed wire form.",
  }),
  "request-edns-option": option(ednsOption, {
    doc: "An EDNS option to add to the zone's SOA queries, transfer requests and NOTIFYs.",
  }),
  "refresh-min-interval": option(time(2), {
    default: "2s",
    formerly: ["min-refresh-interval"],
    doc: "A floor under the SOA's refresh time.",
  }),
  "refresh-max-interval": option(time(2), {
    formerly: ["max-refresh-interval"],
    doc: "A cap on the SOA's refresh time.",
  }),
  "retry-min-interval": option(time(1), {
    default: "1s",
    doc: "A floor under the SOA's retry time.",
  }),
  "retry-max-interval": option(time(1), { doc: "A cap on the SOA's retry time." }),
  "expire-min-interval": option(time(3), {
    default: "3s",
    doc: "A floor under the SOA's expire time.",
  }),
  "expire-max-interval": option(time(3), { doc: "A cap on the SOA's expire time." }),
};
