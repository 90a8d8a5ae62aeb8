import type { Query } from "../answer/query.ts";
import { type Reply, Section } from "../answer/reply.ts";
import { readU16 } from "../bytes.ts";
import { Opcode, Rcode, rcodeName, Type } from "../protocol.ts";
import { typeName } from "../records/types.ts";
import type { Counters, Exchange, QueryModule } from "./module.ts";

const upTo = (first: number, last: number): number[] => Array.from({ length: last - first + 1 }, (_, i) => first + i);
/** Places among the counters of `request-protocol`. */
const IPV4_PROTOCOLS = { udp: 0, tcp: 1, quic: 2, tls: 12, https: 14 };
/** From "udp4" to "udp4-xdp". */
const TO_XDP = 6;

const words = (text: string): string[] => text.split(" ");
const sizes = (last: number): string[] => upTo(0, last).map((i) => `${16 * i}-${i < last ? 16 * i + 15 : 65535}`);

const COUNTED_TYPES = [...upTo(1, 65), ...upTo(99, 110), ...upTo(255, 260)];
const OPTIONS = words(
  "CODE0 LLQ UL NSID CODE4 DAU DHU N3U EDNS-CLIENT-SUBNET EDNS-EXPIRE COOKIE EDNS-TCP-KEEPALIVE PADDING CHAIN " +
    "EDNS-KEY-TAG CODE15 CODE16 CODE17 other",
);

/** Knot's counters, under its names and in its order. Those for TLS and HTTPS are ours. */
const GROUPS = {
  "request-protocol": words(
    "udp4 tcp4 quic4 udp6 tcp6 quic6 udp4-xdp tcp4-xdp quic4-xdp udp6-xdp tcp6-xdp quic6-xdp tls4 tls6 https4 https6",
  ),
  "server-operation": words("query update notify axfr ixfr invalid"),
  "request-bytes": words("query update other"),
  "response-bytes": words("reply transfer other"),
  "edns-presence": words("request response"),
  "flag-presence": words("DO TC"),
  "response-code": [
    ...upTo(0, Rcode.NOTZONE).map((rcode) => (rcode === Rcode.NOTIMP ? "NOTIMPL" : rcodeName(rcode))),
    ...words("BADSIG BADVERS BADKEY BADTIME BADMODE BADNAME BADALG BADTRUNC BADCOOKIE other"),
  ],
  "request-edns-option": OPTIONS,
  "response-edns-option": OPTIONS,
  "reply-nodata": words("A AAAA other"),
  "query-type": ["other", ...COUNTED_TYPES.map(typeName)],
  "query-size": sizes(18),
  "reply-size": sizes(256),
};

type Group = keyof typeof GROUPS;
export const STATS_GROUPS = Object.keys(GROUPS) as Group[];

export interface StatsSpec {
  readonly name: "mod-stats";
  /** Those that are counted, in the order of STATS_GROUPS. */
  readonly groups: readonly Group[];
}

export function statsCounters({ groups }: StatsSpec): { item: string; id: string }[] {
  return groups.flatMap((item) => GROUPS[item].map((id) => ({ item, id })));
}

const Operation = { QUERY: 0, UPDATE: 1, NOTIFY: 2, AXFR: 3, IXFR: 4, INVALID: 5 } as const;
const TYPE_PLACES = Uint8Array.from(upTo(0, 260), (type) => COUNTED_TYPES.indexOf(type) + 1);
const RCODE_PLACES = Uint8Array.from(upTo(0, 24), (rcode) => {
  if (rcode <= Rcode.NOTZONE) return rcode;
  return rcode < Rcode.BADVERS ? GROUPS["response-code"].length - 1 : rcode - 4;
});
const OFF = -1;

/** Counts requests and replies. Each field is where a group's counters start. */
export class Stats implements QueryModule {
  readonly #at: Record<Group, number>;

  constructor({ groups }: StatsSpec) {
    let next = 0;
    const start = (group: Group): number => {
      if (!groups.includes(group)) return OFF;
      next += GROUPS[group].length;
      return next - GROUPS[group].length;
    };
    this.#at = Object.fromEntries(STATS_GROUPS.map((group) => [group, start(group)])) as Record<Group, number>;
  }

  end(exchange: Exchange, counters: Counters): void {
    const operation = operationOf(exchange.query);
    const isFirst = exchange.relayed < 2;
    if (isFirst) this.#countRequest(exchange, operation, counters);
    // As in Knot, the reply to an update is not counted.
    if (exchange.dropped || operation === Operation.UPDATE) return;
    const isTransfer = operation === Operation.AXFR || operation === Operation.IXFR;
    const kind = operation === Operation.QUERY ? 0 : isTransfer ? 1 : 2;
    add(counters, this.#at["response-bytes"], kind, exchange.reply.length);
    if (isFirst) this.#countReply(exchange, operation, counters);
  }

  #countRequest({ query, client }: Exchange, operation: number, counters: Counters): void {
    const at = this.#at;
    const { transport } = client;
    const ipv6 = client.address.length === 4 ? 0 : 1;
    const protocol = IPV4_PROTOCOLS[transport] + (transport === "tls" || transport === "https" ? ipv6 : 3 * ipv6);
    add(counters, at["request-protocol"], protocol + (client.xdp ? TO_XDP : 0), 1);
    add(counters, at["server-operation"], operation, 1);
    add(counters, at["request-bytes"], Math.min(operation, 2), query.length);
    if (query.hasEdns) add(counters, at["edns-presence"], 0, 1);
    if (query.dnssecOk) add(counters, at["flag-presence"], 0, 1);
    const optionsAt = at["request-edns-option"];
    for (let option = query.optionsAt; optionsAt !== OFF && option < query.optionsEnd; ) {
      add(counters, optionsAt, Math.min(readU16(query.message, option), OPTIONS.length - 1), 1);
      option += 4 + readU16(query.message, option + 2);
    }
    if (operation !== Operation.QUERY) return;
    add(counters, at["query-type"], query.type < TYPE_PLACES.length ? TYPE_PLACES[query.type] : 0, 1);
    add(counters, at["query-size"], Math.min(query.length >> 4, 18), 1);
  }

  #countReply({ query, reply, edns }: Exchange, operation: number, counters: Counters): void {
    const at = this.#at;
    add(counters, at["response-code"], RCODE_PLACES[Math.min(reply.rcode, 24)], 1);
    if (edns.optionsAt !== 0) add(counters, at["edns-presence"], 1, 1);
    if (reply.truncated) add(counters, at["flag-presence"], 1, 1);
    const optionsAt = at["response-edns-option"];
    for (let option = edns.optionsAt; optionsAt !== OFF && option + 4 <= edns.optionsEnd; ) {
      add(counters, optionsAt, Math.min(reply.view.getUint16(option), OPTIONS.length - 1), 1);
      option += 4 + reply.view.getUint16(option + 2);
    }
    if (operation !== Operation.QUERY) return;
    if (at["reply-nodata"] !== OFF && isNoData(query, reply)) {
      add(counters, at["reply-nodata"], query.type === Type.A ? 0 : query.type === Type.AAAA ? 1 : 2, 1);
    }
    add(counters, at["reply-size"], Math.min(reply.length >> 4, 256), 1);
  }
}

function add(counters: Counters, group: number, place: number, amount: number): void {
  if (group !== OFF) counters[group + place] += amount;
}

function operationOf({ opcode, type }: Query): number {
  if (type === 0) return Operation.INVALID;
  if (opcode === Opcode.UPDATE) return Operation.UPDATE;
  if (opcode === Opcode.NOTIFY) return Operation.NOTIFY;
  if (opcode !== Opcode.QUERY) return Operation.INVALID;
  return type === Type.AXFR ? Operation.AXFR : type === Type.IXFR ? Operation.IXFR : Operation.QUERY;
}

/** RFC 2308 §2.2: no answer, and no referral either. */
function isNoData({ questionEnd }: Query, reply: Reply): boolean {
  if (reply.rcode !== Rcode.NOERROR || reply.truncated || reply.countOf(Section.ANSWER) > 0) return false;
  return reply.countOf(Section.AUTHORITY) === 0 || reply.view.getUint16(reply.afterName(questionEnd)) === Type.SOA;
}
