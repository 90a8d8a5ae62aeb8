import { fromBase64 } from "../../engine/bytes.ts";
import { checkPage, childIds } from "../../engine/image/inspect.ts";
import {
  anyJson,
  count,
  fields,
  flag,
  type Json,
  label,
  listOf,
  malformed,
  optional,
  pageId,
  parseJson,
  text,
} from "./shape.ts";

const DIRECTORY_FORMAT = 1;

/** A zone at the edge. With no `contents`, it is known but has never loaded, and answers SERVFAIL. */
export interface ZoneEntry {
  /** As `canonicalText` writes it. */
  readonly name: string;
  /** The zone stays while any of them wants it. The first one published the contents. */
  readonly publishers: readonly string[];
  readonly contents?: ZoneContents;
  /** Seconds since 1970 from which a secondary zone answers SERVFAIL (RFC 1034 §4.3.5). */
  readonly expiresAt?: number;
  /** Served by a gateway only. The entry keeps the zone above from denying names that exist. */
  readonly withheld?: boolean;
  /** Answered only under the secret path. Such an entry lies only in the head's private directory. */
  readonly private?: boolean;
  /** The root page that a rollback replaced, which a running gateway must not publish again. */
  readonly rolledBackFrom?: string;
  /** The latest serial before a rollback. Secondaries may hold it, so `publish` does not use it again. */
  readonly replacedSerial?: number;
  /** Where `publish` added to the zone: the serial that it came with, if that counts, and whether it was signed. */
  readonly source?: { readonly serial?: number; readonly signed?: boolean };
  /** The settings of the zone's query modules. */
  readonly modules?: Json;
}

export interface ZoneContents {
  readonly serial: number;
  /** The id of the zone image's root page. */
  readonly root: string;
  /** That page in base64, when it is small enough to need no key of its own. */
  readonly inline?: string;
  /** When its first signature expires, in seconds since 1970. */
  readonly signedUntil?: number;
}

/** A page of the directory, which holds the zones whose keys run from `from` up to the next page's. */
export interface DirectoryLink {
  readonly from: string;
  readonly id: string;
  /** The earliest of its zones'. */
  readonly signedUntil?: number;
}

const directoryPage = fields<{ format: number; zones: readonly ZoneEntry[] }>({
  format: count,
  zones: listOf(
    fields<ZoneEntry>({
      name: text(/^(?=[!-~]{1,1020}$)[^A-Z]*\.$/),
      publishers: listOf(label),
      contents: optional(
        fields<ZoneContents>({
          serial: count,
          root: pageId,
          inline: optional(text(/^./)),
          signedUntil: optional(count),
        }),
      ),
      expiresAt: optional(count),
      withheld: optional(flag),
      private: optional(flag),
      rolledBackFrom: optional(pageId),
      replacedSerial: optional(count),
      source: optional(fields({ serial: optional(count), signed: optional(flag) })),
      modules: optional(anyJson),
    }),
  ),
});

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
