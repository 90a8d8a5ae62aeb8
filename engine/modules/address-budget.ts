// A budget for each address and for the networks around it. A bucket holds the time at which all that was spent
// from it will have been earned back, so it needs no refilling.

import type { Address } from "../address.ts";
import { hashKey } from "../image/key.ts";

export interface BudgetSpec {
  /** What one address earns each second. */
  readonly rate: number;
  /** What it may save up. */
  readonly burst: number;
  /** From `budgetTable`. */
  readonly table: Float64Array;
  /** Random, so that nobody can work out which addresses share a group. */
  readonly seed: number;
  /** Times count from here, which keeps small costs from being rounded away. */
  readonly epoch: number;
}

/** A network has a multiple of an address's budget. */
const IPV4_LEVELS = [
  { bits: 32, share: 1 },
  { bits: 24, share: 32 },
  { bits: 20, share: 256 },
  { bits: 18, share: 768 },
];
const IPV6_LEVELS = [
  { bits: 128, share: 1 },
  { bits: 64, share: 2 },
  { bits: 56, share: 3 },
  { bits: 48, share: 4 },
  { bits: 32, share: 64 },
];

// A bucket is its network's hash and then its time. A network lives in one group of buckets, which is a cache line.
const GROUP_WORDS = 8;
const ROUNDING_SECONDS = 1e-7;

export function budgetTable(buckets: number): Float64Array {
  return new Float64Array(new SharedArrayBuffer(8 * GROUP_WORDS * Math.ceil((2 * buckets) / GROUP_WORDS)));
}

/** Threads share the table without a lock: a race lets a little more through, and no worse. */
export class AddressBudget {
  readonly #spec: BudgetSpec;
  /** The seconds that it takes to save up the burst. */
  readonly #window: number;
  readonly #network = new Uint8Array(16);

  constructor(spec: BudgetSpec) {
    this.#spec = spec;
    this.#window = spec.burst / spec.rate;
  }

  /** The prefix length of the narrowest network that cannot afford `cost`, or 0 if all can. */
  shortOf(address: Address, cost: number, now: number): number {
    const { rate, epoch } = this.#spec;
    const levels = address.length === 4 ? IPV4_LEVELS : IPV6_LEVELS;
    for (let i = 0; i < levels.length; i++) {
      const { bits, share } = levels[i];
      const hash = this.#hashOf(address, bits);
      const debt = this.#debtIn(this.#bucketOf(hash), hash, now - epoch);
      if (debt + cost / (rate * share) > this.#window + ROUNDING_SECONDS) return bits;
    }
    return 0;
  }

  spend(address: Address, cost: number, now: number): void {
    const { rate, epoch, table } = this.#spec;
    const levels = address.length === 4 ? IPV4_LEVELS : IPV6_LEVELS;
    for (let i = 0; i < levels.length; i++) {
      const { bits, share } = levels[i];
      const hash = this.#hashOf(address, bits);
      const bucket = this.#bucketOf(hash);
      const debt = this.#debtIn(bucket, hash, now - epoch) + cost / (rate * share);
      table[bucket + 1] = now - epoch + Math.min(debt, 2 * this.#window);
      table[bucket] = hash;
    }
  }

  #hashOf(address: Address, bits: number): number {
    const network = this.#network;
    const length = (bits + 7) >> 3;
    for (let i = 0; i < length; i++) network[i] = address[i];
    network[length - 1] &= 0xff << (8 * length - bits);
    return 1 + (hashKey(network, 0, length, this.#spec.seed ^ (bits << 8) ^ (address.length << 16)) >>> 2);
  }

  /** Its own or else the quietest, so that a flood of new addresses cannot wipe out one that is being limited. */
  #bucketOf(hash: number): number {
    const { table } = this.#spec;
    const group = (hash % (table.length / GROUP_WORDS)) * GROUP_WORDS;
    let quietest = group;
    for (let at = group; at < group + GROUP_WORDS; at += 2) {
      if (table[at] === hash) return at;
      if (table[at + 1] < table[quietest + 1]) quietest = at;
    }
    return quietest;
  }

  #debtIn(bucket: number, hash: number, time: number): number {
    const { table } = this.#spec;
    const debt = table[bucket] === hash ? table[bucket + 1] - time : 0;
    // More than anyone can have run up means that the clock was set back.
    return debt < 0 || debt > 2 * this.#window + 1 ? 0 : debt;
  }
}
