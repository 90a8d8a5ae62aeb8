// Finds record sets in a zone of any size. The zone's pages are searched as bytes, and only what may match is decoded.

import { parseAddress } from "../../../engine/address.ts";
import { compareBytes } from "../../../engine/bytes.ts";
import { PROOF_TYPES } from "../../../engine/dnssec/rrsets.ts";
import { keyOf } from "../../../engine/image/key.ts";
import { findSet } from "../../../engine/image/node.ts";
import { entryAt, entryCount, entryEnd, keyAt, pageBytes } from "../../../engine/image/page.ts";
import { leavesOf } from "../../../engine/image/tree.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import type { Name } from "../../../engine/name.ts";
import { equalNames, formatName } from "../../../engine/name.ts";
import { Type } from "../../../engine/protocol.ts";
import type { RRset } from "../../../engine/record.ts";
import { formatRdata } from "../../../engine/records/rdata.ts";
import { typeName } from "../../../engine/records/types.ts";
import type { RRsetPage, RRsetSearch } from "../../../schema/api-zone.ts";
import { isSliceOver, pace } from "../../platform/pace.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { readOwner, readType } from "../../zone/record-text.ts";
import { atField } from "./checked.ts";
import { isMaintained } from "./difference.ts";
import { requireContents } from "./records.ts";

type Found = RRsetPage["rrsets"][number];

interface Matcher {
  /** False only if nothing in these bytes of the image can match. */
  mayHold(bytes: string): boolean;
  matches(owner: string, rrset: RRset): boolean;
}

/** In canonical order, without signatures and denial records. */
export async function searchRRsets(zone: ManagedZone, search: RRsetSearch, signal: AbortSignal): Promise<RRsetPage> {
  const contents = requireContents(zone.name, zone.contents);
  const wanted = search.type ? atField("type", () => readType(search.type ?? "")) : undefined;
  const after = atField("after", () => readCursor(search.after, zone.origin));
  const matcher = matcherFor(search.search, zone.name);
  const rrsets: Found[] = [];
  for (const entry of candidates(contents, keyOf(after.owner, zone.origin), matcher, wanted)) {
    if (isSliceOver()) await pace();
    if (signal.aborted) break;
    const node = contents.names.nodeAt(entry);
    if (node === undefined) continue;
    const owner = formatName(node.name);
    for (const rrset of node.rrsets) {
      const { type, ttl, rdatas } = rrset;
      if (PROOF_TYPES.includes(type) || (wanted ?? type) !== type) continue;
      if ((type <= after.type && equalNames(node.name, after.owner)) || !matcher.matches(owner, rrset)) continue;
      if (rrsets.length === search.limit) return { rrsets, next: cursorAfter(rrsets[rrsets.length - 1]) };
      const data = rdatas.map((rdata) => formatRdata(type, rdata));
      rrsets.push({
        owner,
        type: typeName(type),
        ttl,
        data,
        maintained: isMaintained(zone, { owner: node.name, type }),
      });
    }
  }
  return { rrsets };
}

function cursorAfter({ owner, type }: Found): string {
  return `${type} ${owner}`;
}

function readCursor(text: string | undefined, origin: Name): { owner: Name; type: number } {
  if (!text) return { owner: origin, type: 0 };
  const [type, ...owner] = text.split(" ");
  return { type: readType(type), owner: readOwner(owner.join(" "), origin) };
}

/** The entries from a key on that may match, and a 0 after each page, so that the caller can take a break. */
function* candidates(
  { arena, layout }: Zone,
  from: Uint8Array,
  matcher: Matcher,
  type: number | undefined,
): Generator<number> {
  if (from.length === 0) yield layout.apex;
  for (const leaf of leavesOf(arena, layout.namesTop, from)) {
    const bytes = latin1(pageBytes(arena, leaf));
    const count = matcher.mayHold(bytes) ? entryCount(arena, leaf) : 0;
    for (let index = 0; index < count; index++) {
      const entry = entryAt(arena, leaf, index);
      if (type !== undefined && findSet(arena, entry, type) === 0) continue;
      if (!matcher.mayHold(bytes.slice(entry - leaf, entryEnd(arena, leaf, index) - leaf))) continue;
      if (compareBytes(keyAt(arena, entry), from) >= 0) yield entry;
    }
    yield 0;
  }
}

function matcherFor(given: string, zoneName: string): Matcher {
  // As records are printed: any byte outside ASCII is three digits (RFC 1035 §5.1).
  const escaped = latin1(Buffer.from(given.trim())).replace(/[\x80-\xff]/g, (byte) => `\\${byte.charCodeAt(0)}`);
  const text = escaped.toLowerCase();
  const patterns = storedWords(text, zoneName).map((word) => new RegExp(word.replace(/\W/g, "\\$&"), "i"));
  const hasWords = (bytes: string): boolean => patterns.every((pattern) => pattern.test(bytes));
  const address = addressPrefix(text);
  const isAddress = (type: number, rdata: Uint8Array): boolean =>
    address?.type === type && latin1(rdata).startsWith(address.bytes);
  const hasText = (type: number, rdata: Uint8Array): boolean =>
    hasWords(latin1(rdata)) && formatRdata(type, rdata).toLowerCase().includes(text);
  return {
    mayHold: (bytes) => hasWords(bytes) || (address !== undefined && bytes.includes(address.bytes)),
    matches: (owner, { type, rdatas }) =>
      (owner.includes(text) && hasWords(owner.slice(0, -zoneName.length))) ||
      rdatas.some((rdata) => isAddress(type, rdata) || hasText(type, rdata)),
  };
}

/** The parts of a text that the image has letter for letter: not its dots, its numbers or the zone's own labels. */
function storedWords(text: string, zoneName: string): string[] {
  if (text === zoneName || `${text}.` === zoneName) return [];
  const labels = zoneName.split(".");
  const parts = text.split(/\\\d{3}|[\\."\s]/).filter(Boolean);
  const words = parts.filter((word, i) => i === 0 || !labels.some((label) => label.startsWith(word)));
  const withLetters = words.filter((word) => /\D/.test(word));
  return withLetters.length > 0 ? withLetters : words;
}

/** The bytes of an address, or of the whole octets or groups that begin one. */
function addressPrefix(text: string): { type: number; bytes: string } | undefined {
  const [type, separator, whole, size] = text.includes(":") ? [Type.AAAA, ":", 8, 2] : [Type.A, ".", 4, 1];
  if (!text.includes(separator)) return undefined;
  const parts = text.split(separator).filter(Boolean);
  const padded = [...parts, ...Array(Math.max(whole - parts.length, 0)).fill("0")].join(separator);
  const address =
    (text.endsWith(separator) ? undefined : parseAddress(text)) ??
    parseAddress(padded)?.subarray(0, size * parts.length);
  return address && { type, bytes: latin1(address) };
}

function latin1({ buffer, byteOffset, length }: Uint8Array): string {
  return Buffer.from(buffer, byteOffset, length).toString("latin1");
}
