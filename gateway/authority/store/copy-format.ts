import { crc32 } from "node:zlib";
import { equalBytes, readU32, writeU32 } from "../../../engine/bytes.ts";
import { pagesBelow, rootPage } from "../../../engine/image/export.ts";
import { importZone } from "../../../engine/image/install.ts";
import { PAGE_ID_BYTES } from "../../../engine/image/page.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { damaged } from "./change-format.ts";

// A whole zone version, as the journal stores it: the pages of its image, each of which states its format and length.
//
//   "SBZ1", the root page, for each other page its 32-byte id and the page, u32 CRC-32 of all before it

const MAGIC = Buffer.from("SBZ1");
const CHECKSUM_BYTES = 4;
const PAGE_LENGTH_AT = 4;

export function* encodeCopy(zone: Zone): Generator<Uint8Array> {
  let checksum = 0;
  for (const piece of piecesOf(zone)) {
    checksum = crc32(piece, checksum);
    yield piece;
  }
  const trailer = new Uint8Array(CHECKSUM_BYTES);
  writeU32(trailer, 0, checksum);
  yield trailer;
}

function* piecesOf(zone: Zone): Generator<Uint8Array> {
  yield Buffer.concat([MAGIC, rootPage(zone)]);
  for (const { id, bytes } of pagesBelow(zone, () => false)) yield Buffer.concat([Buffer.from(id, "hex"), bytes]);
}

export function decodeCopy(copy: Uint8Array): Zone {
  const body = Buffer.from(copy.buffer, copy.byteOffset, Math.max(copy.length - CHECKSUM_BYTES, 0));
  if (!equalBytes(body.subarray(0, MAGIC.length), MAGIC) || crc32(body) !== readU32(copy, body.length)) {
    throw damaged("the copy of the zone fails its checksum");
  }
  const pageAt = (at: number): Uint8Array => copy.subarray(at, at + readU32(copy, at + PAGE_LENGTH_AT));
  const root = pageAt(MAGIC.length);
  const pages = new Map<string, Uint8Array>();
  for (let at = MAGIC.length + root.length; at < body.length; ) {
    const page = pageAt(at + PAGE_ID_BYTES);
    pages.set(body.toString("hex", at, at + PAGE_ID_BYTES), page);
    at += PAGE_ID_BYTES + page.length;
  }
  return importZone(root, (id) => {
    const page = pages.get(id);
    if (page === undefined) throw damaged("the copy of the zone lacks a page");
    return page;
  });
}
