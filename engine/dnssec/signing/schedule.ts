import { compareBytes } from "../../bytes.ts";
import { keyOf } from "../../image/key.ts";
import type { ZoneNode } from "../../image/node-tree.ts";
import type { Zone } from "../../image/zone.ts";
import { RANGE_NAMES, type Range } from "../ranges.ts";

interface TimedRange extends Range {
  /** No signature in the range ends before this. */
  readonly earliestExpiration: number;
}

export interface RefreshTiming {
  /** How long before its end a signature must be replaced. */
  readonly refresh: number;
  /** How much earlier still it may be. */
  readonly preRefresh: number;
}

interface Turn {
  readonly index: number;
  readonly time: number;
}

/** One refresh: the nodes to look at, and how to note that it was done. */
export interface Batch {
  readonly nodes: readonly ZoneNode[];
  done(earliestExpiration: number): void;
}

/**
 * When each range of a signed zone needs new signatures. It is filled by signing the whole zone and kept up by each
 * change, so a refresh reads only the range that is due. A range reaches up to the start of the next.
 */
export class RefreshSchedule {
  readonly #ranges: TimedRange[];
  // These two spare an ordinary change a walk over the ranges.
  #latest = Infinity;
  #known: (RefreshTiming & Turn) | undefined;

  constructor(ranges: readonly TimedRange[]) {
    this.#ranges = ranges.map(({ tree, from, earliestExpiration }) => ({ tree, from, earliestExpiration }));
  }

  /** Signatures with this end were put somewhere in the zone. As a rule all others end sooner, and nothing changes. */
  added(expiration: number): void {
    if (expiration >= this.#latest) return;
    this.#latest = expiration;
    this.#known = undefined;
    const ranges = this.#ranges;
    for (let i = 0; i < ranges.length; i++) {
      if (ranges[i].earliestExpiration > expiration) ranges[i] = { ...ranges[i], earliestExpiration: expiration };
    }
  }

  nextTime(timing: RefreshTiming): number {
    return this.#next(timing).time;
  }

  nextBatch(zone: Zone, timing: RefreshTiming): Batch {
    const { index } = this.#next(timing);
    const range = this.#ranges[index];
    const following = this.#ranges.at(index + 1);
    const end = following?.tree === range.tree ? keyOf(following.from, zone.origin) : undefined;
    const nodes = zone[range.tree]
      .from(range.from)
      .take(RANGE_NAMES + 1)
      .filter(({ name }) => end === undefined || compareBytes(keyOf(name, zone.origin), end) < 0)
      .toArray();
    // Updates have made the range too long for one batch, so the rest becomes a range of its own.
    const rest = nodes.splice(RANGE_NAMES).map(({ name }) => ({ ...range, from: name }));
    return {
      nodes,
      done: (earliestExpiration) => {
        this.#ranges.splice(index, 1, { ...range, earliestExpiration }, ...rest);
        this.#latest = Math.max(this.#latest, earliestExpiration);
        this.#known = undefined;
      },
    };
  }

  /**
   * Ranges that were signed together take turns in the first half of the pre-refresh time, counted back from the
   * deadline. The other half lets a batch take along signatures that are nearly due.
   */
  #next({ refresh, preRefresh }: RefreshTiming): Turn {
    if (this.#known?.refresh === refresh && this.#known.preRefresh === preRefresh) return this.#known;
    const ranges = this.#ranges;
    const turn = preRefresh / 2 / ranges.length;
    let [index, time] = [0, Infinity];
    for (let i = 0; i < ranges.length; i++) {
      const due = ranges[i].earliestExpiration - refresh - Math.floor(turn * (ranges.length - 1 - i));
      if (due >= time) continue;
      index = i;
      time = due;
    }
    this.#known = { refresh, preRefresh, index, time };
    return this.#known;
  }
}
