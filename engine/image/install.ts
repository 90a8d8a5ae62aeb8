import { toHex } from "../bytes.ts";
import { Arena } from "./arena.ts";
import { changedEntries } from "./diff.ts";
import { rootPartsOf } from "./export.ts";
import { checkFormat } from "./inspect.ts";
import { NameIndex } from "./name-index.ts";
import { childAt, childId, entryCount, levelOf, linkChild, pageBytes, placePage } from "./page.ts";
import { placeRoot, splitRoot } from "./root-page.ts";
import { Zone } from "./zone.ts";

// Getting a version ready to be served from shared memory.

/** Reads a whole zone back from its stored pages. `pageOf` answers for their being what their ids say. */
export function importZone(root: Uint8Array, pageOf: (id: string) => Uint8Array): Zone {
  checkFormat(root);
  const parts = splitRoot(root);
  // A guess that untouched memory makes free; the arena grows if it is too low.
  const arena = Arena.shared(parts.wireSize + 24 * parts.recordCount + 64);
  const linkBelow = (page: number): number => {
    for (let i = 0; levelOf(arena, page) > 0 && i < entryCount(arena, page); i++) {
      linkChild(arena, page, i, linkBelow(placePage(arena, pageOf(toHex(childId(arena, page, i))))));
    }
    return page;
  };
  const zone = placeRoot(arena, parts, linkBelow);
  arena.settle();
  return zone;
}

/** The same version in a new arena, without the pages that only earlier versions used. */
function compact(zone: Zone): Zone {
  const source = zone.arena;
  const arena = Arena.shared(source.end);
  const copyBelow = (copy: number, page: number): number => {
    for (let i = 0; levelOf(source, page) > 0 && i < entryCount(source, page); i++) {
      const child = childAt(source, page, i);
      linkChild(arena, copy, i, copyBelow(placePage(arena, pageBytes(source, child)), child));
    }
    return copy;
  };
  const copy = placeRoot(arena, rootPartsOf(zone), (top, tree) => copyBelow(top, zone.layout[tree]));
  arena.settle();
  return copy;
}

function isSameMemory(a: Uint8Array, b: Uint8Array): boolean {
  return a.buffer === b.buffer && a.byteOffset === b.byteOffset;
}

/** Below this, searching the one page is as quick as hashing. */
const MIN_INDEXED_RECORDS = 64;

/**
 * The version with a name index, and with its arena compacted if that is due. Given the version served until now,
 * the cost follows the size of the change.
 */
export function prepareToServe(zone: Zone, previous?: Zone): Zone {
  if (zone.index !== undefined) return zone;
  const next = zone.arena.needsCompacting ? compact(zone) : zone;
  const { arena, layout } = next;
  if (layout.recordCount < MIN_INDEXED_RECORDS) return next;
  if (previous?.index !== undefined && isSameMemory(previous.arena.bytes, arena.bytes)) {
    const changes = [...changedEntries(previous, next, "namesTop")];
    if (previous.index.advance(arena, previous.layout.end, layout.end, changes)) {
      return new Zone(arena, layout, previous.index);
    }
  }
  return new Zone(arena, layout, NameIndex.build(arena, layout.namesTop, layout.end));
}
