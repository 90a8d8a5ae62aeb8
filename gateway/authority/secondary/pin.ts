// master-pin-tolerance. Primaries that sign for themselves give one serial to different records, so the differences
// from one do not fit a copy from another.

import type { ZoneConfig } from "../../../schema/config/config.ts";
import type { Remote } from "../../../schema/config/options/access.ts";

/** The primary that our copy came from. */
export interface Pin {
  /** The remote's id. */
  readonly primary: string;
  /** Since when another has had a later serial, in Unix seconds. */
  readonly lagsSince?: number;
}

/** What may be fetched from a primary that has a later serial. */
export type Allowance = "differences" | "whole" | "nothing";

/** The pin during one refresh. */
export class Pinning {
  readonly #tolerance: number;
  readonly #now: number;
  #pin: Pin | undefined;
  #isOvertaken = false;

  constructor(pin: Pin | undefined, config: ZoneConfig, now: number) {
    this.#tolerance = config["master-pin-tolerance"];
    this.#now = now;
    this.#pin = config.master.some(({ id }) => id === pin?.primary) ? pin : undefined;
  }

  /** The pin to keep once the refresh is over. */
  get outcome(): Pin | undefined {
    if (this.#tolerance === 0 || this.#pin === undefined) return undefined;
    return this.#isOvertaken
      ? { ...this.#pin, lagsSince: this.#pin.lagsSince ?? this.#now }
      : { primary: this.#pin.primary };
  }

  holds({ id }: Remote): boolean {
    return this.#tolerance > 0 && this.#pin?.primary === id;
  }

  /** That primary has shown a later serial than ours. */
  allowance(primary: Remote): Allowance {
    if (this.#tolerance === 0 || this.#pin === undefined || this.holds(primary)) return "differences";
    this.#isOvertaken = true;
    return this.#now - (this.#pin.lagsSince ?? this.#now) >= this.#tolerance ? "whole" : "nothing";
  }

  confirmedBy({ id }: Remote, transferred: boolean): void {
    if (!transferred && this.#pin !== undefined) return;
    this.#pin = { primary: id };
    this.#isOvertaken = false;
  }
}

/** When the pinned primary's time is up, unless a refresh has been tried since. */
export function pinEnd(pin: Pin | undefined, triedAt: number | undefined, config: ZoneConfig): number {
  const end = (pin?.lagsSince ?? Infinity) + config["master-pin-tolerance"];
  return end > (triedAt ?? 0) ? end : Infinity;
}
