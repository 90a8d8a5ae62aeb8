import { toHex } from "../bytes.ts";
import type { Slabs } from "../slabs.ts";
import type { Arena } from "./arena.ts";
import { nodeBytes } from "./node.ts";
import { childAt, childId, entryCount, levelOf, pageBytes } from "./page.ts";
import { joinRoot, type RootParts } from "./root-page.ts";
import type { Zone } from "./zone.ts";

// A zone version as pages to store elsewhere: one root page, and below it pages named by their SHA-256 in hex.

interface StoredPage {
  readonly id: string;
  readonly bytes: Uint8Array;
}

export function rootPartsOf({ arena, layout }: Zone): RootParts {
  const top = (page: number): Uint8Array => (page === 0 ? new Uint8Array(0) : pageBytes(arena, page));
  return {
    ...layout,
    apex: nodeBytes(arena, layout.apex),
    namesTop: top(layout.namesTop),
    hashedTop: top(layout.hashedTop),
  };
}

export function rootPage(zone: Zone, space?: Slabs<ArrayBuffer>): Uint8Array<ArrayBuffer> {
  return joinRoot(rootPartsOf(zone), space);
}

/** Children come before their parent. Nothing at or below a `known` page is visited. */
export function* pagesBelow({ arena, layout }: Zone, known: (id: string) => boolean): Generator<StoredPage> {
  for (const top of [layout.namesTop, layout.hashedTop]) {
    if (top !== 0) yield* descendants(arena, top, known);
  }
}

function* descendants(arena: Arena, page: number, known: (id: string) => boolean): Generator<StoredPage> {
  if (levelOf(arena, page) === 0) return;
  for (let i = 0; i < entryCount(arena, page); i++) {
    const id = toHex(childId(arena, page, i));
    if (known(id)) continue;
    const child = childAt(arena, page, i);
    yield* descendants(arena, child, known);
    yield { id, bytes: pageBytes(arena, child) };
  }
}
