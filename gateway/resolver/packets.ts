import type { PacketCache } from "../../engine/forward/packet-cache.ts";
import { PacketCacheWriter } from "../../engine/forward/packet-cache.ts";
import type { UpstreamQuery } from "../../engine/forward/query.ts";
import { MAX_AUDIENCE_GATES } from "../../engine/forward/routing.ts";
import { Class } from "../../engine/protocol.ts";
import type { Message } from "../../engine/wire/parts.ts";
import type { Config } from "../../schema/config/config.ts";
import type { Clock, Timer } from "../platform/clock.ts";

/** The packet cache takes half as much again as the largest `cache-size`, within these bounds. */
const SMALLEST_BYTES = 2 ** 19;
const LARGEST_BYTES = 2 ** 26;

/** Fills the packet cache, and keeps its time for as long as anything in it is alive. */
export class Packets {
  /** It changes whenever what was resolved before must not be stored. */
  epoch = 0;
  readonly #clock: Clock;
  #writer: PacketCacheWriter | undefined;
  #size = 0;
  #lastExpiry = 0;
  #timer: Timer | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Gives an empty cache, or none if the forwarders cache next to nothing. */
  configure({ resolver }: Config): PacketCache | undefined {
    this.clear();
    const sizes = resolver.values().map((entry) => (entry.type === "forward" ? entry["cache-size"] : 0));
    const size = Math.min(2 ** Math.floor(Math.log2(Math.max(0, ...sizes) / 2)), LARGEST_BYTES);
    if (size < SMALLEST_BYTES || resolver.size > MAX_AUDIENCE_GATES) this.#writer = undefined;
    else if (this.#writer === undefined || size !== this.#size) this.#writer = new PacketCacheWriter(size);
    this.#size = size;
    return this.#writer?.cache;
  }

  clear(): void {
    this.epoch++;
    this.#writer?.clear();
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#lastExpiry = 0;
  }

  put(query: UpstreamQuery, audience: number, answer: Message, stableFor: number): void {
    const seconds = Math.floor(stableFor);
    if (this.#writer === undefined || seconds < 1 || query.question.class !== Class.IN) return;
    this.#lastExpiry = Math.max(this.#lastExpiry, this.#clock.elapsed() + seconds);
    this.#tick();
    this.#writer.put(query, audience, answer, seconds);
  }

  #tick(): void {
    const now = this.#clock.elapsed();
    if (this.#writer) this.#writer.second = Math.floor(now);
    if (now >= this.#lastExpiry) return;
    this.#timer ??= this.#clock.after(1 - (now % 1), () => {
      this.#timer = undefined;
      this.#tick();
    });
  }
}
