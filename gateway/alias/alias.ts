import type { Zone } from "../../engine/image/zone.ts";
import type { Name } from "../../engine/name.ts";
import type { RRset } from "../../engine/record.ts";
import { type Addresses, sameRdatas } from "./addresses.ts";
import type { Outcome } from "./look-up.ts";

/** Bounds on the time between two lookups, in seconds. */
const SOONEST = 10;
const LATEST = 3600;
export const RETRY_SECONDS = 30;
const TTLS_REMEMBERED = 8;

/** One ALIAS set as it is written, and what its lookups have shown. Times are the clock's `elapsed`. */
export class Alias {
  readonly owner: Name;
  readonly record: RRset;
  dueAt = Number.NEGATIVE_INFINITY;
  /** Of the last lookup. */
  fault: string | undefined;
  /** The last that was found, by type. */
  readonly #sets = new Map<number, RRset>();
  #ttls: readonly number[] = [];

  constructor(owner: Name, record: RRset) {
    this.owner = owner;
    // Copies, which do not keep a version of the zone alive.
    this.record = { ...record, rdatas: record.rdatas.map((target) => Uint8Array.from(target)) };
  }

  learn({ sets, fault }: Outcome, now: number): void {
    const ttl = Math.max(Math.min(...sets.map((set) => set.ttl)), SOONEST);
    // What earlier addresses were good for says nothing of new ones.
    if (sets.some((set) => !sameRdatas(this.#sets.get(set.type), set))) this.#ttls = [];
    for (const set of sets) this.#sets.set(set.type, set);
    this.fault = fault;
    if (sets.length > 0) this.#ttls = [ttl, ...this.#ttls].slice(0, TTLS_REMEMBERED);
    this.dueAt = now + Math.min(ttl, fault === undefined ? LATEST : RETRY_SECONDS);
  }

  /**
   * What the zone should have. A cache counts TTLs down, and that must not raise the serial: so the target's TTL is
   * taken to be the highest seen of late, and the one being served stays while it is near that.
   */
  addressesFor(zone: Zone): Addresses[] {
    const { owner, record } = this;
    const wanted = Math.min(Math.max(...this.#ttls), record.ttl);
    return [...this.#sets.values()].map((set) => {
      const held = zone.rrset(owner, set.type);
      const isNear = held !== undefined && held.ttl <= Math.min(2 * wanted, record.ttl) && 2 * held.ttl >= wanted;
      return { ...set, owner, ttl: isNear && sameRdatas(held, set) ? held.ttl : wanted };
    });
  }
}
