// Lowering a TTL does not empty the caches, so a rollover must reckon with the former one for a while.

import { changedEntries } from "../../image/diff.ts";
import { firstSet, nextSet, setCount, ttlOfSet } from "../../image/node.ts";
import { entriesOf } from "../../image/tree.ts";
import type { Zone } from "../../image/zone.ts";

export interface CachedTtl {
  readonly ttl: number;
  /** A higher TTL that was served, and that caches may still hold. */
  readonly former?: number;
}

export function longestCached(known: CachedTtl | undefined): number {
  return Math.max(known?.ttl ?? 0, known?.former ?? 0);
}

/** `outlived` is for how long every server has had `known.ttl`, at least. Returns `known` itself if nothing changes. */
export function noteTtl(known: CachedTtl | undefined, ttl: number, outlived: number): CachedTtl {
  if (known === undefined) return { ttl };
  const longest = (known.former ?? 0) > outlived ? longestCached(known) : known.ttl;
  const former = longest > ttl ? longest : undefined;
  return known.ttl === ttl && known.former === former ? known : { ttl, former };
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
