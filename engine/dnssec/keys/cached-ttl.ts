// Lowering a TTL does not empty the caches, so a rollover must reckon with the former one for a while.

import { changedEntries } from "../../image/diff.ts";
import { firstSet, nextSet, setCount, ttlOfSet, typeOfSet } from "../../image/node.ts";
import { entriesOf } from "../../image/tree.ts";
import type { Zone } from "../../image/zone.ts";
import { Type } from "../../protocol.ts";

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

/** With `since`, the names that have not changed are looked at only if a set with its highest TTL has. */
export function highestTtl(zone: Zone, since?: { readonly zone: Zone; readonly highest: number }): number {
  let highest = highestAt(zone, zone.layout.apex);
  if (since !== undefined) {
    let highestGone = highestAt(since.zone, since.zone.layout.apex);
    for (const [old, entry] of changedEntries(since.zone, zone, "namesTop")) {
      highest = Math.max(highest, highestAt(zone, entry));
      highestGone = Math.max(highestGone, highestAt(since.zone, old));
    }
    if (highest >= since.highest || highestGone < since.highest) return Math.max(highest, since.highest);
  }
  for (const entry of entriesOf(zone.arena, zone.layout.namesTop)) {
    highest = Math.max(highest, highestAt(zone, entry));
    if (highest === since?.highest) break;
  }
  return highest;
}

function highestAt({ arena }: Zone, entry: number): number {
  if (entry === 0) return 0;
  let highest = 0;
  let set = firstSet(arena, entry);
  for (let left = setCount(arena, entry); left > 0; left--, set = nextSet(arena, set)) {
    // A signature has its set's TTL, and outlasts a removed set until the signer's turn.
    if (typeOfSet(arena, set) !== Type.RRSIG) highest = Math.max(highest, ttlOfSet(arena, set));
  }
  return highest;
}
