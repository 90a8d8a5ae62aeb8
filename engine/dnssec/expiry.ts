import type { Arena } from "../image/arena.ts";
import { findSet, firstRdata, firstSet, nextSet, setCount, typeOfSet } from "../image/node.ts";
import { childAt, entryAt, entryCount, levelOf } from "../image/page.ts";
import type { Zone } from "../image/zone.ts";
import { Type } from "../protocol.ts";

const EXPIRATION_AT = 8;

/** By page. A page never changes, so each later version costs only its new ones. */
const known = new WeakMap<Arena, Map<number, number>>();

/** When the first of the zone's signatures ends, in Unix seconds. Undefined for an unsigned zone. */
export function earliestExpiration({ arena, layout }: Zone, time: number): number | undefined {
  if (findSet(arena, layout.apex, Type.RRSIG) === 0) return undefined;
  const now = Math.floor(time);
  const pages = known.get(arena) ?? new Map([[0, Infinity]]);
  known.set(arena, pages);

  const inEntry = (entry: number): number => {
    let earliest = Infinity;
    for (let left = setCount(arena, entry), set = firstSet(arena, entry); left > 0; left--, set = nextSet(arena, set)) {
      if (typeOfSet(arena, set) !== Type.RRSIG) continue;
      for (let rdata = firstRdata(set); rdata < nextSet(arena, set); rdata += arena.view.getUint16(rdata - 2) + 2) {
        // RFC 4034 §3.1.5: the time wraps.
        earliest = Math.min(earliest, now + ((arena.view.getUint32(rdata + EXPIRATION_AT) - now) | 0));
      }
    }
    return earliest;
  };
  const inPage = (page: number): number => {
    let earliest = pages.get(page);
    if (earliest !== undefined) return earliest;
    earliest = Infinity;
    for (let i = 0; i < entryCount(arena, page); i++) {
      const below = levelOf(arena, page) === 0 ? inEntry(entryAt(arena, page, i)) : inPage(childAt(arena, page, i));
      earliest = Math.min(earliest, below);
    }
    pages.set(page, earliest);
    return earliest;
  };
  return Math.min(inEntry(layout.apex), inPage(layout.namesTop), inPage(layout.hashedTop));
}
