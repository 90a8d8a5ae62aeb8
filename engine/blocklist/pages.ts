// A compiled list is a power of two of pages, and all the rules that can match a name are in one of them.
//
//   page   "B", u8 format, six zeros, rules in rising order
//   rule   56 bits of its name's hash, the rule's byte
//
// A name's page is chosen by the hash of its shortest suffix that is not crowded, as "com" and "co.uk" are. A rule
// for a crowded name itself is in every page. So a query reads one page, and a change of the list moves no rule.

import { readU32 } from "../bytes.ts";
import type { Name } from "../name.ts";
import { InputError } from "../problem.ts";
import type { RuleMatch } from "./rule.ts";
import { Scope } from "./rule.ts";
import { Suffixes } from "./suffixes.ts";

export const BLOCKLIST_PAGE_TAG = 0x42;
export const BLOCKLIST_FORMAT = 1;
export const RULE_BYTES = 8;
/** Names are counted, and called crowded, by this many of their hash's low bits. */
export const CELL_BITS = 20;

export interface PageChoice {
  readonly pageCount: number;
  /** The cells of the names that have too many rules below them for one page. */
  readonly crowded: ReadonlySet<number>;
}

export function cellOf(hash: number): number {
  return hash & ((1 << CELL_BITS) - 1);
}

/** For the suffix hashes from `start` to `end`. -1 when all are crowded, and any page will do. */
export function pageOf(
  { pageCount, crowded }: PageChoice,
  hashes: ArrayLike<number>,
  start: number,
  end: number,
): number {
  for (let at = start; at < end; at++) {
    if (!crowded.has(cellOf(hashes[at]))) return (hashes[at] >>> CELL_BITS) & (pageCount - 1);
  }
  return -1;
}

const suffixes = new Suffixes();

/** The page that `matchInPage` needs for the name. */
export function pageFor(choice: PageChoice, name: Name): number {
  return Math.max(pageOf(choice, suffixes.of(name).high, 0, suffixes.count), 0);
}

/** `lines` has the line of each of the page's rules. */
export function matchInPage(page: Uint8Array, name: Name, lines?: Uint32Array): RuleMatch | undefined {
  const { count, high, low } = suffixes.of(name);
  let best: RuleMatch | undefined;
  // From the name upward, so that of equal rules the nearest is named.
  for (let level = count - 1; level >= 0; level--) {
    const scope = level === count - 1 ? Scope.NAME : Scope.BELOW;
    for (
      let at = firstRuleFrom(page, high[level]);
      at < page.length && readU32(page, at) === high[level];
      at += RULE_BYTES
    ) {
      const rule = page[at + RULE_BYTES - 1];
      if (readU32(page, at + 4) - rule !== low[level] || (rule & scope) === 0) continue;
      if (!best || rule >> 2 > best.verdict) best = { verdict: rule >> 2, line: lines?.[at / RULE_BYTES - 1] };
    }
  }
  return best;
}

function firstRuleFrom(page: Uint8Array, high: number): number {
  let [from, to] = [1, page.length / RULE_BYTES];
  while (from < to) {
    const middle = (from + to) >>> 1;
    if (readU32(page, middle * RULE_BYTES) < high) from = middle + 1;
    else to = middle;
  }
  return from * RULE_BYTES;
}

export function checkBlocklistPage(page: Uint8Array): void {
  if (page[1] > BLOCKLIST_FORMAT) {
    const cause = `a blocklist's page has format ${page[1]}, and this release reads up to ${BLOCKLIST_FORMAT}`;
    throw new InputError({ cause, fix: "upgrade Sheetbend, the Worker first" });
  }
  if (page[0] === BLOCKLIST_PAGE_TAG && page.length % RULE_BYTES === 0) return;
  throw new InputError({ cause: "a blocklist's page is malformed", fix: "publish again" });
}
