import { compareBytes, equalBytes, readU16, readU32, toHex } from "../bytes.ts";
import { MAX_LABEL_LENGTH, MAX_NAME_LENGTH, nameLengthAt } from "../name.ts";
import { InputError } from "../problem.ts";
import { MAX_KEY_LENGTH } from "./key.ts";
import { NODE_HEADER_BYTES, SET_HEADER_BYTES } from "./node.ts";
import { headOf, IMAGE_FORMAT, PAGE_HEADER_BYTES, PAGE_ID_BYTES, SLOT_BYTES } from "./page.ts";
import { ROOT_HEADER_BYTES, ROOT_LEVEL, splitRoot } from "./root-page.ts";

// Looking at pages that come from outside. Searching trusts a page, so it is checked here first.

const MAX_LEVEL = 8;

function demand(condition: boolean, what: string): void {
  if (!condition) throw new InputError({ cause: `a zone image page ${what}`, fix: "compile and store the zone again" });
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
  checkNode(apex.subarray(2));
  for (const top of [namesTop, hashedTop].filter(({ length }) => length > 0)) {
    checkFormat(top);
    checkTreePage(top);
  }
}

function checkTreePage(page: Uint8Array): void {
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
    demand(key.length <= MAX_KEY_LENGTH && key.at(-1) === 0, "has a bad key");
    demand(equalBytes(key.subarray(0, prefix.length), prefix), "has a key without its prefix");
    demand((readU32(page, slot) | 0) === headOf(key, prefix.length, key.length), "has a slot unlike its key");
    demand(previous === undefined || compareBytes(previous, key) < 0, "has keys out of order");
    if (page[1] === 0) checkNode(page.subarray(valueAt, end));
    else demand(end - valueAt === PAGE_ID_BYTES, "has a bad page id");
    previous = key;
    start = end;
  }
}

function checkNode(node: Uint8Array): void {
  let at = NODE_HEADER_BYTES;
  for (let sets = readU16(node, 1); sets > 0; sets--) {
    const end = at + SET_HEADER_BYTES + readU32(node, at + 8);
    let records = readU16(node, at + 2);
    demand(records > 0 && end <= node.length, "has a bad RRset");
    for (at += SET_HEADER_BYTES; records > 0 && at < end; records--) at += 2 + readU16(node, at);
    demand(records === 0 && at === end, "has a bad RRset");
  }
  demand(at === node.length, "has a bad node");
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
