/**
 * What a publisher and the Worker say to each other. The publisher stores pages from the bottom up, then commits a
 * head that points at them. docs/formats.md lists the routes.
 */

import { concatBytes, fromHex, readU32, toHex, writeU32 } from "../../engine/bytes.ts";
import { directoryShape, privateShape, settingsShape, versionInfoShape } from "./head.ts";
import { anyText, count, fields, flag, label, listOf, malformed, optional, pageId, type TypeOf } from "./shape.ts";

export const PUBLISH_PATH = "/publish/v1";

/** A D1 row holds 2 MB: this much in base64, and the ids of its children. */
export const MAX_PAGE_BYTES = 1024 * 1024;
export const MAX_BODY_BYTES = 1536 * 1024;
/** Each is a KV write, of which one request may make 1,000. */
export const MAX_PAGES_PER_WRITE = 100;
export const MAX_PAGES_PER_READ = 16;
const MAX_IDS_PER_QUESTION = 5000;

export const commitShape = fields({
  base: count,
  publisher: label,
  summary: label,
  settings: settingsShape,
  directory: directoryShape,
  private: optional(privateShape),
});
/** Serves `directory` in place of version `base`, if that is still the newest. Without `private`, that part stays. */
export type Commit = TypeOf<typeof commitShape>;

export const collectionShape = fields({
  removedPages: count,
  more: flag,
  /** KV refuses writes, so a later collection has pages or the head to copy. */
  kvIsBehind: optional(flag),
});
export type Collection = TypeOf<typeof collectionShape>;

export const refusalShape = fields({ cause: anyText, fix: anyText });
/** The body of every reply with a status of 400 or more. */
export type Refusal = TypeOf<typeof refusalShape>;

export const idsShape = listOf(pageId, MAX_IDS_PER_QUESTION);
export const versionsShape = listOf(versionInfoShape);

export interface Page {
  readonly id: string;
  readonly bytes: Uint8Array;
}

/** The directory's pages are JSON objects; no page of a zone image starts with a brace. */
export function isDirectoryPage({ bytes }: Page): boolean {
  return bytes[0] === 0x7b;
}

const ID_LENGTH = 32;
const PAGE_FRAME_BYTES = ID_LENGTH + 4;

/** For each page its id, its length in four bytes and its bytes. */
export function encodePages(pages: readonly Page[]): Uint8Array<ArrayBuffer> {
  return concatBytes(
    pages.flatMap(({ id, bytes }) => {
      const frame = new Uint8Array(PAGE_FRAME_BYTES);
      frame.set(fromHex(id) ?? []);
      writeU32(frame, ID_LENGTH, bytes.length);
      return [frame, bytes];
    }),
  );
}

export function decodePages(body: Uint8Array): Page[] {
  const pages: Page[] = [];
  for (let at = 0; at < body.length; ) {
    const start = at + PAGE_FRAME_BYTES;
    const end = start + readU32(body, at + ID_LENGTH);
    if (end > body.length) throw malformed("a list of pages");
    pages.push({ id: toHex(body.subarray(at, at + ID_LENGTH)), bytes: body.slice(start, end) });
    at = end;
  }
  return pages;
}
