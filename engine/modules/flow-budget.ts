import { Section } from "../answer/reply.ts";
import { hashKey } from "../image/key.ts";
import { Rcode, Type } from "../protocol.ts";
import type { Exchange, ModuleThread } from "./module.ts";

export interface FlowSpec {
  readonly rate: number;
  /** From `rateTable`. */
  readonly table: Int32Array;
  /** Random, so that nobody can work out which flows share a bucket. */
  readonly seed: number;
}

/** As in Knot, a flow may save up this many seconds of its rate. */
const BURST_SECONDS = 4;
const MOST_TOKENS = 2 ** 30;
const LARGE_REPLY_BYTES = 1024;
const IPV4_NETWORK_BYTES = 3;
const IPV6_NETWORK_BYTES = 7;

// A bucket is two words: 16 bits of its flow's hash above the second of its last refill, then its tokens.
// A flow lives in one group of buckets, which is half a cache line.
const GROUP_WORDS = 8;
const SECOND_MASK = 0xffff;

const Kind = { ERROR: 0, NO_NAME: 1, MADE_UP: 2, ANY: 3, DNSSEC: 4, LARGE: 5, EMPTY: 6, ANSWER: 7 } as const;

export function rateTable(buckets: number): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4 * GROUP_WORDS * Math.ceil((2 * buckets) / GROUP_WORDS)));
}

/**
 * Counts like replies to one network, with a token bucket for each flow.
 * Threads share the table without a lock: a race lets one more reply through, and no worse.
 */
export class FlowBudget {
  readonly #spec: FlowSpec;
  readonly #thread: ModuleThread;
  readonly #capacity: number;
  readonly #groups: number;

  constructor(spec: FlowSpec, thread: ModuleThread) {
    this.#spec = spec;
    this.#thread = thread;
    this.#capacity = Math.min(BURST_SECONDS * spec.rate, MOST_TOKENS);
    this.#groups = spec.table.length / GROUP_WORDS;
  }

  /** 0 if the reply was within the budget, and otherwise the prefix length of its network. */
  take(exchange: Exchange): number {
    if (this.#take(this.#flowOf(exchange))) return 0;
    return 8 * (exchange.client.address.length === 4 ? IPV4_NETWORK_BYTES : IPV6_NETWORK_BYTES);
  }

  #flowOf(exchange: Exchange): number {
    const { query, zone } = exchange;
    const { address } = exchange.client;
    const kind = kindOf(exchange);
    const networkBytes = address.length === 4 ? IPV4_NETWORK_BYTES : IPV6_NETWORK_BYTES;
    const network = hashKey(address, 0, networkBytes, this.#spec.seed ^ (kind << 8));
    // Random names must not each get a rate of their own.
    if (kind > Kind.MADE_UP) return hashKey(query.name, 0, query.nameLength, network);
    return zone === undefined ? network : hashKey(zone.origin, 0, zone.origin.length, network);
  }

  /** Whether the flow had a token left. */
  #take(flow: number): boolean {
    const { table, rate } = this.#spec;
    const second = this.#thread.now() & SECOND_MASK;
    const tag = (Math.imul(flow, 0x9e3779b1) & ~SECOND_MASK) | (1 << 16);
    const group = ((flow & 0x7fffffff) % this.#groups) * GROUP_WORDS;
    let bucket = group;
    let tokens = this.#capacity;
    for (let at = group, fullest = -1; at < group + GROUP_WORDS; at += 2) {
      const head = table[at];
      // Signed, since another thread's clock may be just ahead of ours.
      const age = ((second - head) << 16) >> 16;
      const idle = head === 0 || age < -1 || age >= BURST_SECONDS;
      const held = idle ? this.#capacity : Math.min(table[at + 1] + Math.max(age, 0) * rate, this.#capacity);
      if ((head & ~SECOND_MASK) === tag) {
        if (age === -1) return table[at + 1] > 0 && table[at + 1]-- > 0;
        bucket = at;
        tokens = held;
        break;
      }
      // A new flow replaces the quietest, so a flood of them cannot wipe out one that is being limited.
      if (held > fullest) {
        fullest = held;
        bucket = at;
      }
    }
    table[bucket] = tag | second;
    table[bucket + 1] = Math.max(tokens - 1, 0);
    return tokens > 0;
  }
}

function kindOf(exchange: Exchange): number {
  const { query, reply } = exchange;
  if (reply.rcode !== Rcode.NOERROR) return reply.rcode === Rcode.NXDOMAIN ? Kind.NO_NAME : Kind.ERROR;
  if (exchange.isMadeUp) return Kind.MADE_UP;
  if (query.type === Type.ANY) return Kind.ANY;
  if (query.type === Type.DNSKEY || query.type === Type.RRSIG || query.type === Type.DS) return Kind.DNSSEC;
  if (reply.length >= LARGE_REPLY_BYTES) return Kind.LARGE;
  return reply.countOf(Section.ANSWER) === 0 ? Kind.EMPTY : Kind.ANSWER;
}
