// Lowering a TTL does not empty the caches, so a rollover must reckon with the former one for a while.

import { changedEntries } from "../../image/diff.ts";
import { firstSet, nextSet, setCount, ttlOfSet } from "../../image/node.ts";
import { entriesOf } from "../../image/tree.ts";
import type { Zone } from "../../image/zone.ts";

export interface CachedTtl {
  readonly ttl: number;
  /** A higher TTL that was served, and when the last copy with it runs out. */
  readonly former?: { readonly ttl: number; readonly until: number };
}

export function longestCached({ ttl, former }: CachedTtl, now: number): number {
  return former && now < former.until ? Math.max(ttl, former.ttl) : ttl;
}

/** Returns `known` itself if the TTL is the same. */
export function noteTtl(known: CachedTtl | undefined, ttl: number, now: number, propagation: number): CachedTtl {
  if (known === undefined) return { ttl };
  if (known.ttl === ttl) return known;
  const longest = longestCached(known, now);
  return longest > ttl ? { ttl, former: { ttl: longest, until: now + propagation + longest } } : { ttl };
}

/** With `since`, only the names that differ from that version are looked at. */
export function highestTtl(zone: Zone, since?: Zone): number {
  const { arena, layout } = zone;
  let highest = 0;
  const visit = (entry: number): void => {
    let set = firstSet(arena, entry);
    for (let left = setCount(arena, entry); left > 0; left--, set = nextSet(arena, set)) {
      highest = Math.max(highest, ttlOfSet(arena, set));
    }
  };
  visit(layout.apex);
  if (since === undefined) for (const entry of entriesOf(arena, layout.namesTop)) visit(entry);
  else for (const [, entry] of changedEntries(since, zone, "namesTop")) if (entry !== 0) visit(entry);
  return highest;
}
