import type { Member } from "./members.ts";

export interface Membership extends Member {
  readonly catalog: string;
}

/** What each followed catalog lists, or undefined for one that has no usable version. */
export type Listings = ReadonlyMap<string, ReadonlyMap<string, Member> | undefined>;

interface Assignment {
  readonly members: Map<string, Membership>;
  /** Zones whose stored state must go: those that their catalog dropped, and those with a new label. */
  readonly ended: string[];
  /** Zones that a catalog lists in vain, because another has them. */
  readonly clashes: { zone: string; catalog: string }[];
}

/** Decides which catalog has each zone, given which had it before (RFC 9432 §5). */
export function assignMembers(before: ReadonlyMap<string, Membership>, listings: Listings): Assignment {
  const members = new Map<string, Membership>();
  for (const [zone, old] of before) {
    if (!listings.has(old.catalog)) continue;
    const listed = listings.get(old.catalog);
    // §5.1: the members of a broken catalog stay as they are.
    const member = listed === undefined ? old : listed.get(zone);
    if (member) members.set(zone, { ...member, catalog: old.catalog });
  }
  const clashes: Assignment["clashes"] = [];
  for (const [catalog, listed = new Map<string, Member>()] of listings) {
    for (const [zone, member] of listed) {
      const holder = members.get(zone);
      if (holder === undefined || holder.heir === catalog) members.set(zone, { ...member, catalog });
      else if (holder.catalog !== catalog && member.heir !== holder.catalog) clashes.push({ zone, catalog });
    }
  }
  const ended = [...before].flatMap(([zone, old]) =>
    listings.has(old.catalog) && members.get(zone)?.id !== old.id ? zone : [],
  );
  return { members, ended, clashes };
}
