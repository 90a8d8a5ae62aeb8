import { compareBytes, equalBytes, readU16, readU32, toHex } from "../bytes.ts";
import { MAX_LABEL_LENGTH, MAX_NAME_LENGTH, nameLengthAt } from "../name.ts";
import { InputError } from "../problem.ts";
import { Type } from "../protocol.ts";
import { flawOfRdata } from "../records/rdata.ts";
import { isMetaType } from "../records/types.ts";
import { isKey } from "./key.ts";
import { flagOfType, NODE_HEADER_BYTES, OCCLUDES, SET_HEADER_BYTES, setId, setIdOf } from "./node.ts";
import { headOf, IMAGE_FORMAT, PAGE_HEADER_BYTES, PAGE_ID_BYTES, SLOT_BYTES } from "./page.ts";
import { ROOT_HEADER_BYTES, ROOT_LEVEL, splitRoot } from "./root-page.ts";

// Looking at pages that come from outside. Searching trusts a page, so it is checked here first.

const MAX_LEVEL = 8;

function badPage(what: string): InputError {
  return new InputError({ cause: `a zone image page ${what}`, fix: "compile and store the zone again" });
}

function demand(condition: boolean, what: string): void {
  if (!condition) throw badPage(what);
}

export function checkFormat(page: Uint8Array): void {
  if (page[0] > IMAGE_FORMAT) {
    throw new InputError({
      cause: `a zone image has format ${page[0]}, and this release reads formats up to ${IMAGE_FORMAT}`,
      fix: "upgrade Sheetbend here",
    });
  }
  demand(page.length >= PAGE_HEADER_BYTES && page[0] === IMAGE_FORMAT, "has no header");
  demand(readU32(page, 4) === page.length, "is not of the length that it states");
}

/** Throws an InputError unless this is a well-formed page, root or other. */
export function checkPage(page: Uint8Array): void {
  checkFormat(page);
  if (page[1] !== ROOT_LEVEL) return checkTreePage(page);
  demand(page.length >= ROOT_HEADER_BYTES, "has no header");
  const { origin, apex, namesTop, hashedTop } = splitRoot(page);
  demand(nameLengthAt(origin, 0) === origin.length && origin.length <= MAX_NAME_LENGTH, "has a bad origin");
  for (let at = 0; origin[at] > 0; at += origin[at] + 1) demand(origin[at] <= MAX_LABEL_LENGTH, "has a bad origin");
  demand(readU16(apex, 0) === 0, "has a bad apex");
  demand(checkNode(apex.subarray(2), true).includes(setId(Type.SOA)), "has no SOA record");
  for (const top of [namesTop, hashedTop].filter(({ length }) => length > 0)) {
    checkFormat(top);
    checkTreePage(top, origin.length);
  }
}

/** Only a root knows the origin. For other pages it is taken to be the shortest. */
function checkTreePage(page: Uint8Array, originLength = 1): void {
  const count = readU16(page, 2);
  const prefix = page.subarray(PAGE_HEADER_BYTES, PAGE_HEADER_BYTES + readU16(page, 8));
  const slots = PAGE_HEADER_BYTES + readU16(page, 8);
  demand(page[1] <= MAX_LEVEL && count > 0, "has a bad header");
  let previous: Uint8Array | undefined;
  for (let i = 0, start = slots + SLOT_BYTES * count; i < count; i++) {
    const slot = slots + SLOT_BYTES * i;
    const end = i + 1 < count ? readU32(page, slot + SLOT_BYTES + 4) : page.length;
    const valueAt = start + 2 + readU16(page, start);
    demand(readU32(page, slot + 4) === start && valueAt <= end && end <= page.length, "has an entry out of place");
    const key = page.subarray(start + 2, valueAt);
    demand(isKey(key, originLength), "has a bad key");
    demand(equalBytes(key.subarray(0, prefix.length), prefix), "has a key without its prefix");
    demand((readU32(page, slot) | 0) === headOf(key, prefix.length, key.length), "has a slot unlike its key");
    demand(previous === undefined || compareBytes(previous, key) < 0, "has keys out of order");
    if (page[1] === 0) checkNode(page.subarray(valueAt, end), false);
    else demand(end - valueAt === PAGE_ID_BYTES, "has a bad page id");
    previous = key;
    start = end;
  }
}

/** Returns the ids of the node's sets. */
function checkNode(node: Uint8Array, isApex: boolean): number[] {
  const ids: number[] = [];
  let flags = 0;
  let at = NODE_HEADER_BYTES;
  for (let sets = readU16(node, 1); sets > 0; sets--) {
    const end = at + SET_HEADER_BYTES + readU32(node, at + 8);
    demand(end <= node.length, "has a bad RRset");
    const id = checkSet(node.subarray(at, end));
    demand(id > (ids.at(-1) ?? -1), "has RRsets out of order");
    ids.push(id);
    flags |= flagOfType(readU16(node, at), isApex);
    at = end;
  }
  demand(at === node.length && (node[0] & OCCLUDES) === flags, "has a bad node");
  return ids;
}

/** Replies copy RDATA as it lies and follow the names in it, so those have to be well formed. Returns the set's id. */
function checkSet(set: Uint8Array): number {
  const type = readU16(set, 0);
  demand(readU16(set, 2) > 0 && !isMetaType(type), "has a bad RRset");
  let at = SET_HEADER_BYTES;
  for (let records = readU16(set, 2); records > 0; records--) {
    const start = at + 2;
    at = start + readU16(set, at);
    demand(at <= set.length, "has a bad RRset");
    try {
      flawOfRdata(type, set.subarray(start, at));
    } catch (error) {
      throw error instanceof InputError ? badPage(`has a bad record: ${error.cause}`) : error;
    }
  }
  demand(at === set.length, "has a bad RRset");
  return setIdOf(type, set, SET_HEADER_BYTES + 2);
}

/** The ids of the pages directly below a checked page. */
export function childIds(page: Uint8Array): string[] {
  if (page[1] === ROOT_LEVEL) {
    const { namesTop, hashedTop } = splitRoot(page);
    return [...childIds(namesTop), ...childIds(hashedTop)];
  }
  return Array.from({ length: page[1] > 0 ? readU16(page, 2) : 0 }, (_, i) => {
    const entry = readU32(page, PAGE_HEADER_BYTES + readU16(page, 8) + SLOT_BYTES * i + 4);
    const value = entry + 2 + readU16(page, entry);
    return toHex(page.subarray(value, value + PAGE_ID_BYTES));
  });
}
