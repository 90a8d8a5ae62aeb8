import { concatBytes, viewOf } from "../bytes.ts";
import type { Name } from "../name.ts";
import type { Slabs } from "../slabs.ts";
import type { Arena } from "./arena.ts";
import { IMAGE_FORMAT, placePage } from "./page.ts";
import { Zone } from "./zone.ts";

// The root page names a zone version and is all there is of a small zone.
//
//   u8 format, u8 255, u16 origin length, u32 length, u32 record count, u64 wire size,
//   u32 length of the apex entry, u32 length of the names tree's top page,
//   origin, apex entry, top page of the names tree, top page of the NSEC3 tree. An empty tree has no page.

export const ROOT_LEVEL = 255;
export const ROOT_HEADER_BYTES = 28;

export interface RootParts {
  readonly origin: Name;
  readonly recordCount: number;
  readonly wireSize: number;
  readonly apex: Uint8Array;
  readonly namesTop: Uint8Array;
  readonly hashedTop: Uint8Array;
}

export function joinRoot(
  { origin, recordCount, wireSize, apex, namesTop, hashedTop }: RootParts,
  space?: Slabs<ArrayBuffer>,
): Uint8Array<ArrayBuffer> {
  const root = concatBytes([new Uint8Array(ROOT_HEADER_BYTES), origin, apex, namesTop, hashedTop], space);
  const view = viewOf(root);
  root[0] = IMAGE_FORMAT;
  root[1] = ROOT_LEVEL;
  view.setUint16(2, origin.length);
  view.setUint32(4, root.length);
  view.setUint32(8, recordCount);
  view.setBigUint64(12, BigInt(wireSize));
  view.setUint32(20, apex.length);
  view.setUint32(24, namesTop.length);
  return root;
}

export function splitRoot(root: Uint8Array): RootParts {
  const view = viewOf(root);
  const apexAt = ROOT_HEADER_BYTES + view.getUint16(2);
  const namesAt = apexAt + view.getUint32(20);
  const hashedAt = namesAt + view.getUint32(24);
  return {
    origin: Uint8Array.from(root.subarray(ROOT_HEADER_BYTES, apexAt)),
    recordCount: view.getUint32(8),
    wireSize: Number(view.getBigUint64(12)),
    apex: root.subarray(apexAt, namesAt),
    namesTop: root.subarray(namesAt, hashedAt),
    hashedTop: root.subarray(hashedAt),
  };
}

/** Copies a root into an arena. `linkBelow` may bring in what lies under each of the two top pages. */
export function placeRoot(
  arena: Arena,
  parts: RootParts,
  linkBelow?: (top: number, tree: "namesTop" | "hashedTop") => void,
): Zone {
  const place = (tree: "namesTop" | "hashedTop"): number => {
    if (parts[tree].length === 0) return 0;
    const top = placePage(arena, parts[tree]);
    linkBelow?.(top, tree);
    return top;
  };
  const { origin, recordCount, wireSize } = parts;
  const places = { apex: arena.add(parts.apex), namesTop: place("namesTop"), hashedTop: place("hashedTop") };
  return new Zone(arena, { origin, ...places, end: arena.end, recordCount, wireSize });
}
