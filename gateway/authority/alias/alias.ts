import { compareBytes, equalBytes } from "../../../engine/bytes.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { equalNames, formatName, type Name } from "../../../engine/name.ts";
import type { RRset } from "../../../engine/record.ts";
import { ADDRESS_TYPES, type Addresses, hasAddresses, sameRdatas } from "./addresses.ts";
import { hasAddress, type Lookup } from "./look-up.ts";

/** Bounds on the time between two lookups, in seconds. */
const SOONEST = 10;
const LATEST = 3600;
export const RETRY_SECONDS = 30;
const TTLS_REMEMBERED = 8;

/** The last that was found for one type of one target, if anything was. */
type Known = Pick<Lookup, "target" | "type" | "rdatas">;
type Union = Pick<RRset, "type" | "rdatas">;

/** One ALIAS set as it is written, and what its lookups have shown. Times are the clock's `elapsed`. */
export class Alias {
  readonly owner: Name;
  readonly record: RRset;
  dueAt = Number.NEGATIVE_INFINITY;
  /** Of the last lookup. */
  fault: string | undefined;
  /** The last lookup was of the targets of another ALIAS of ours. */
  isChained = false;
  #known: readonly Known[] = [];
  /** The addresses of all targets together, for each type of which anything is known. */
  #sets: readonly Union[] = [];
  #ttls: readonly number[] = [];
  /** The zone may have addresses of a target that is one no longer. */
  #hasLostTarget: boolean;

  /** `earlier` is what the name had before: with its lookups or, after a restart, only as it was written. */
  constructor(owner: Name, record: RRset, earlier?: Alias | RRset) {
    this.owner = owner;
    // Copies, which do not keep a version of the zone alive.
    this.record = { ...record, rdatas: record.rdatas.map((target) => Uint8Array.from(target)) };
    const former = (earlier instanceof Alias ? earlier.record : earlier)?.rdatas ?? [];
    this.#hasLostTarget = former.some((name) => !record.rdatas.some((target) => equalNames(target, name)));
    if (!(earlier instanceof Alias)) return;
    this.#hasLostTarget ||= earlier.#hasLostTarget;
    this.#known = earlier.#known;
    this.#ttls = earlier.#ttls;
  }

  learn(lookups: readonly Lookup[], now: number): void {
    const resolves = lookups.some(hasAddress);
    const targets = new Set(lookups.map(({ target }) => target));
    const hasLostTarget = this.#hasLostTarget || this.#known.some(({ target }) => !targets.has(target));
    const before = new Map(this.#known.map(({ target, type, rdatas }) => [`${type} ${target}`, rdatas]));
    this.#known = lookups.map(({ target, type, rdatas }) => ({
      target,
      type,
      // A name with no address at all is more likely an outage than a wish. But nothing of a former target may stay.
      rdatas: (resolves ? rdatas : undefined) ?? before.get(`${type} ${target}`) ?? (hasLostTarget ? [] : undefined),
    }));
    this.#hasLostTarget = false;

    const ttl = lookups.reduce((least, { ttl = least }) => Math.min(least, ttl), Number.POSITIVE_INFINITY);
    const interval = Math.max(ttl, SOONEST);
    const sets = resolves || hasLostTarget ? unionsOf(this.#known) : this.#sets;
    // What earlier addresses were good for says nothing of new ones.
    const isSame = sets.every((set) => sameRdatas(this.#setOf(set.type), set));
    if (resolves) this.#ttls = [interval, ...(isSame ? this.#ttls : [])].slice(0, TTLS_REMEMBERED);
    this.#sets = sets;

    this.fault = lookups.find(({ fault }) => fault !== undefined)?.fault;
    if (!resolves) this.fault ??= `${this.record.rdatas.map((name) => formatName(name)).join(", ")} has no address`;
    this.dueAt = now + Math.min(interval, this.fault === undefined ? LATEST : RETRY_SECONDS);
  }

  /**
   * What the zone should have. A cache counts TTLs down, and that must not raise the serial: so the target's TTL is
   * taken to be the highest seen of late, and the one being served stays while it is near that.
   */
  addressesFor(zone: Zone): Addresses[] {
    const { owner, record } = this;
    const wanted = this.#ttls.length > 0 ? Math.min(Math.max(...this.#ttls), record.ttl) : record.ttl;
    return [...this.#sets, ...this.#strays(zone)].map((set) => {
      const held = zone.rrset(owner, set.type);
      const isNear = held !== undefined && held.ttl <= Math.min(2 * wanted, record.ttl) && 2 * held.ttl >= wanted;
      return { ...set, owner, ttl: isNear && sameRdatas(held, set) ? held.ttl : wanted };
    });
  }

  /** Once the zone has what it should. */
  hasAddressesIn(zone: Zone): boolean {
    return this.#sets.length > 0 ? this.#sets.some(hasAddress) : hasAddresses(zone, this.owner);
  }

  #setOf(type: number): Union | undefined {
    return this.#sets.find((set) => set.type === type);
  }

  /**
   * A type whose lookup has never worked, as since a restart, has addresses of unknown origin. They are taken for the
   * target's only while those of the other type show that they are: one of them is among what was found.
   */
  #strays(zone: Zone): Union[] {
    const unknown = ADDRESS_TYPES.filter((type) => this.#setOf(type) === undefined);
    if (unknown.length === 0 || this.#sets.length === 0) return [];
    const isConfirmed = this.#sets.some(({ type, rdatas }) =>
      zone.rrset(this.owner, type)?.rdatas.some((held) => rdatas.some((found) => equalBytes(held, found))),
    );
    return isConfirmed ? [] : unknown.map((type) => ({ type, rdatas: [] }));
  }
}

function unionsOf(known: readonly Known[]): Union[] {
  return ADDRESS_TYPES.flatMap((type) => {
    const parts = known.filter((part) => part.type === type).map(({ rdatas }) => rdatas);
    const all = parts.flatMap((rdatas) => rdatas ?? []).sort(compareBytes);
    if (all.length === 0 && parts.includes(undefined)) return [];
    return [{ type, rdatas: all.filter((rdata, i) => i === 0 || !equalBytes(rdata, all[i - 1])) }];
  });
}
