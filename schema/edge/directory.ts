import { fromBase64 } from "../../engine/bytes.ts";
import { checkPage, childIds } from "../../engine/image/inspect.ts";
import {
  anyJson,
  anyText,
  count,
  fields,
  flag,
  label,
  listOf,
  malformed,
  optional,
  pageId,
  parseJson,
  type TypeOf,
  text,
} from "./shape.ts";

const DIRECTORY_FORMAT = 1;

const contentsShape = fields({
  serial: count,
  /** The id of the zone image's root page. */
  root: pageId,
  /** That page in base64, when it is small enough to need no key of its own. */
  inline: optional(text(/^./)),
  /** When its first signature expires, in seconds since 1970. */
  signedUntil: optional(count),
});
export type ZoneContents = TypeOf<typeof contentsShape>;

const entryShape = fields({
  /** As `canonicalText` writes it. */
  name: text(/^(?=[!-~]{1,1020}$)[^A-Z]*\.$/),
  /** The zone stays while any of them wants it. The first one published the contents. */
  publishers: listOf(label),
  contents: optional(contentsShape),
  /** Seconds since 1970 from which a secondary zone answers SERVFAIL (RFC 1034 §4.3.5). */
  expiresAt: optional(count),
  /** Served by a gateway only. The entry keeps the zone above from denying names that exist. */
  withheld: optional(flag),
  /** Answered only under the secret path. Such an entry lies only in the head's private directory. */
  private: optional(flag),
  /** The root page that a rollback replaced, which a running gateway must not publish again. */
  rolledBackFrom: optional(pageId),
  /** The latest serial before a rollback. Secondaries may hold it, so `publish` does not use it again. */
  replacedSerial: optional(count),
  /** Where `publish` added to the zone: the serial that it came with, if that counts, and whether it was signed. */
  source: optional(fields({ serial: optional(count), signed: optional(flag) })),
  /** The settings of the zone's query modules. */
  modules: optional(anyJson),
});
/** A zone at the edge. With no `contents`, it is known but has never loaded, and answers SERVFAIL. */
export type ZoneEntry = TypeOf<typeof entryShape>;

export const linkShape = fields({
  from: anyText,
  id: pageId,
  /** The earliest of its zones'. */
  signedUntil: optional(count),
});
/** A page of the directory, which holds the zones whose keys run from `from` up to the next page's. */
export type DirectoryLink = TypeOf<typeof linkShape>;

const directoryPage = fields({ format: count, zones: listOf(entryShape) });

/** The labels of a name from right to left, so that a zone sorts directly before everything below it. */
export function keyLabels(name: string): string[] {
  return name.match(/(?:[^.\\]|\\.)+\./g)?.reverse() ?? [];
}

export function directoryKey(name: string): string {
  return keyLabels(name).join("");
}

/** The index of the only page that can hold `key`, or -1 when the key lies before them all. */
export function pageIndexOf(directory: readonly DirectoryLink[], key: string): number {
  let low = 0;
  let high = directory.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (directory[middle].from <= key) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** `zones` are in the order of their keys. */
export function encodeDirectoryPage(zones: readonly ZoneEntry[]): Uint8Array {
  return new TextEncoder().encode(JSON.stringify({ format: DIRECTORY_FORMAT, zones }));
}

export function decodeDirectoryPage(bytes: Uint8Array): readonly ZoneEntry[] {
  return parseJson(new TextDecoder().decode(bytes), "a directory page", directoryPage, DIRECTORY_FORMAT).zones;
}

export function inlineRoot({ inline }: ZoneContents): Uint8Array | undefined {
  if (inline === undefined) return undefined;
  const page = fromBase64(inline);
  if (!page) throw malformed("a root page in the directory");
  checkPage(page);
  return page;
}

/** The topmost pages of a zone that are stored under keys of their own. */
export function topPageIds(contents: ZoneContents): string[] {
  const page = inlineRoot(contents);
  return page ? childIds(page) : [contents.root];
}

/** The earliest `signedUntil`, if any has one. */
export function firstExpiry(parts: readonly ({ readonly signedUntil?: number } | undefined)[]): number | undefined {
  const first = parts.reduce((earliest, part) => Math.min(earliest, part?.signedUntil ?? Infinity), Infinity);
  return Number.isFinite(first) ? first : undefined;
}
