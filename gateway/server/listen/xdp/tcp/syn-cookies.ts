import { randomBytes } from "node:crypto";
import { viewOf } from "../../../../../engine/bytes.ts";
import { sipHash } from "../../../../../engine/modules/siphash.ts";
import { copyBytes } from "../headers.ts";
import { type Route, RouteAt } from "../route.ts";
import { distance, MAX_WINDOW, type Segment } from "./segment.ts";

/**
 * The segment sizes that a cookie can name. We hear no ICMP, so the largest is what any path carries (RFC 8200 §5).
 * The second is the default of RFC 9293 §3.7.1.
 */
const SIZES = [256, 536, 1024, 1220];
const HASH_BITS = 30;
const HASH_MASK = 2 ** HASH_BITS - 1;
/** A cookie is good in its own period and the next. */
const PERIOD_SECONDS = 64;

/**
 * RFC 4987 §3.6: nothing is kept for a SYN. Our first sequence number is the client's plus a keyed hash of the
 * addresses, ports and time, with the segment size in the top two bits. So only who got it can open a connection.
 */
export class SynCookies {
  readonly #key = randomBytes(16);
  readonly #input = new Uint8Array(RouteAt.ADDRESS_BYTES + 4);
  readonly #inputView = viewOf(this.#input);
  readonly #hash = new Uint8Array(8);
  readonly #hashView = viewOf(this.#hash);

  make(route: Route, { sequence, mss = SIZES[1] }: Segment, ourMss: number, now: number): number {
    const size = SIZES.findLastIndex((bytes, i) => i === 0 || bytes <= Math.min(mss, ourMss));
    return (sequence + (this.#hashOf(route, now) | (size << HASH_BITS))) | 0;
  }

  /** The segment size, if this follows a SYN of ours. "early" if it seems to, but has overtaken the client's first bytes. */
  check(route: Route, { sequence, acknowledgment }: Segment, now: number): number | "early" | "wrong" {
    const cookie = distance(sequence, acknowledgment);
    for (const time of [now, now - PERIOD_SECONDS]) {
      const missingBytes = (this.#hashOf(route, time) - cookie) & HASH_MASK;
      if (missingBytes <= MAX_WINDOW) return missingBytes === 0 ? SIZES[cookie >>> HASH_BITS] : "early";
    }
    return "wrong";
  }

  #hashOf(route: Route, time: number): number {
    const addressBytes = 2 * route.getUint8(RouteAt.ADDRESS_BYTES);
    const input = this.#inputView;
    input.setInt32(0, Math.floor(time / PERIOD_SECONDS));
    input.setInt32(4, route.getInt32(RouteAt.PORTS));
    copyBytes(route, RouteAt.ADDRESSES, input, 8, addressBytes);
    sipHash(this.#key, 0, this.#input, 8 + addressBytes, this.#hash, 0);
    return this.#hashView.getInt32(0) & HASH_MASK;
  }
}
