import type { Traffic } from "../../../schema/api-activity.ts";
import { type Clock, repeat, type Timer } from "../../platform/clock.ts";
import { Recent } from "../../platform/recent.ts";
import { LATENCY_BOUNDS, type Latency, sumLatency } from "../../server/serve/latency.ts";
import { sumTraffic, type TrafficCounts } from "../../server/serve/traffic.ts";

const STEP_SECONDS = 10;
const KEPT_SECONDS = 3600;
const LATENCY_SECONDS = 300;

interface Reading {
  readonly elapsed: number;
  readonly rcodes: Readonly<Record<string, number>>;
  readonly latency: readonly Latency[];
}

/** The last hour's readings of the counters, so that a chart shows what happened before anybody looked. */
export class RecentTraffic {
  readonly #clock: Clock;
  readonly #threads: readonly TrafficCounts[];
  readonly #readings = new Recent<Reading>(KEPT_SECONDS / STEP_SECONDS + 1);
  readonly #timer: Timer;

  constructor(clock: Clock, threads: readonly TrafficCounts[]) {
    this.#clock = clock;
    this.#threads = threads;
    this.#readings.add(this.#read());
    this.#timer = repeat(clock, STEP_SECONDS, () => this.#readings.add(this.#read()));
  }

  stop(): void {
    this.#timer.cancel();
  }

  report(): Omit<Traffic, "blocked"> {
    const latest = this.#read();
    // A rate over a moment would jump about.
    const earlier = this.#readings
      .list()
      .filter(({ elapsed }, i) => i === 0 || elapsed <= latest.elapsed - STEP_SECONDS / 2);
    const now = this.#clock.now();
    const points = [...earlier.slice(1), latest].map(({ elapsed, rcodes }, i) => {
      const seconds = Math.max(elapsed - earlier[i].elapsed, 1);
      const rates = Object.entries(rcodes).map(([rcode, count]): [string, number] => [
        rcode,
        (count - (earlier[i].rcodes[rcode] ?? 0)) / seconds,
      ]);
      return {
        at: Math.round(now - (latest.elapsed - elapsed)),
        rcodes: Object.fromEntries(rates.filter(([, rate]) => rate > 0)),
      };
    });
    const since = earlier.findLast(({ elapsed }) => elapsed <= latest.elapsed - LATENCY_SECONDS) ?? earlier[0];
    const latency = latest.latency.flatMap(({ path, buckets }, i) => {
      const counts = buckets.map((count, bucket) => count - since.latency[i].buckets[bucket]);
      return counts.some(Boolean) ? [{ path, median: quantile(counts, 0.5), p99: quantile(counts, 0.99) }] : [];
    });
    return { points, latency };
  }

  #read(): Reading {
    const rcodes: Record<string, number> = {};
    for (const { rcode, count } of sumTraffic(this.#threads).queries) rcodes[rcode] = (rcodes[rcode] ?? 0) + count;
    return { elapsed: this.#clock.elapsed(), rcodes, latency: sumLatency(this.#threads.map(({ latency }) => latency)) };
  }
}

/** As in Prometheus, the last bucket counts as the bound below it. */
function quantile(counts: readonly number[], share: number): number {
  let left = share * counts.reduce((sum, count) => sum + count, 0);
  for (const [bucket, bound] of LATENCY_BOUNDS.entries()) {
    left -= counts[bucket];
    if (left <= 0) return bound;
  }
  return Math.max(...LATENCY_BOUNDS);
}
