import { writeU32 } from "../bytes.ts";
import { MAX_NAME_LENGTH } from "../name.ts";
import { InputError } from "../problem.ts";
import type { PageChoice } from "./pages.ts";
import { BLOCKLIST_FORMAT, BLOCKLIST_PAGE_TAG, CELL_BITS, cellOf, pageOf, RULE_BYTES } from "./pages.ts";
import { Suffixes } from "./suffixes.ts";
import type { WrittenRule } from "./syntax.ts";
import { readLine, writeName } from "./syntax.ts";

export const MAX_LINES = 5_000_000;
const RULES_PER_PAGE = 4096;
/** A day's changes may touch every page, and the free plan allows 1,000 writes a day. */
const MAX_PAGES = 512;
const CROWDED_ABOVE = 1024;

/** Plain data, so that it can come from a thread. */
export interface CompiledList extends PageChoice {
  readonly pages: readonly Uint8Array[];
  /** For each page, the line of each rule. */
  readonly lines: readonly Uint32Array[];
  readonly ruleCount: number;
  /** The lines that mean nothing to DNS. */
  readonly skipped: { readonly count: number; readonly firstLine: number };
}

/** The rules of a file, as one array for each of their parts. */
class Rules {
  readonly high: number[] = [];
  /** With the rule's byte. */
  readonly low: number[] = [];
  readonly line: number[] = [];
  /** The hashes of each rule's suffixes, which for rule `i` start at `starts[i]`. */
  readonly suffixes: number[] = [];
  readonly starts = [0];
  readonly cancelled = new Set<string>();
  readonly skipped = { count: 0, firstLine: 0 };
  readonly #name = new Uint8Array(MAX_NAME_LENGTH + 1);
  readonly #hashes = new Suffixes();

  addLine(text: string, line: number): void {
    const written = readLine(text);
    let isUsable = written !== undefined;
    for (const rule of written ?? []) isUsable = this.#add(rule, line) && isUsable;
    if (isUsable) return;
    this.skipped.count++;
    this.skipped.firstLine ||= line;
  }

  keyOf(index: number): string {
    return `${this.high[index]} ${this.low[index]}`;
  }

  #add({ name, rule, cancels }: WrittenRule, line: number): boolean {
    if (!writeName(name, this.#name)) return false;
    const { count, high, low } = this.#hashes.of(this.#name);
    const index = this.high.push(high[count - 1]) - 1;
    this.low.push(low[count - 1] + rule);
    this.line.push(line);
    for (let level = 0; level < count; level++) this.suffixes.push(high[level]);
    this.starts.push(this.suffixes.length);
    if (cancels) this.cancelled.add(this.keyOf(index));
    return true;
  }
}

/** Throws InputError for a text of too many lines. */
export function compileBlocklist(text: string): CompiledList {
  const rules = new Rules();
  const lineEnd = /\r\n?|\n|$/g;
  for (let [at, line] = [0, 1]; at < text.length; line++) {
    if (line > MAX_LINES) throw new InputError({ cause: `the list has over ${MAX_LINES} lines`, fix: "split it" });
    const end = lineEnd.exec(text)?.index ?? text.length;
    rules.addLine(text.slice(at, end), line);
    at = lineEnd.lastIndex;
  }
  const choice = choosePages(rules);
  const members = Array.from({ length: choice.pageCount }, (): number[] => []);
  const inEveryPage = new Map<string, number>();
  let ruleCount = 0;
  for (let i = 0; i < rules.line.length; i++) {
    if (rules.cancelled.size > 0 && rules.cancelled.has(rules.keyOf(i))) continue;
    const page = pageOf(choice, rules.suffixes, rules.starts[i], rules.starts[i + 1]);
    if (page >= 0) members[page].push(i);
    else if (!inEveryPage.has(rules.keyOf(i))) inEveryPage.set(rules.keyOf(i), i);
    ruleCount++;
  }
  const written = members.map((own) => writePage(rules, own.concat([...inEveryPage.values()])));
  return {
    ...choice,
    pages: written.map(({ page }) => page),
    lines: written.map(({ lines }) => lines),
    ruleCount,
    skipped: rules.skipped,
  };
}

function choosePages({ line, suffixes }: Rules): PageChoice {
  const pageCount = Math.min(2 ** Math.ceil(Math.log2(Math.max(line.length / RULES_PER_PAGE, 1))), MAX_PAGES);
  const counts = new Uint32Array(1 << CELL_BITS);
  const crowded = new Set<number>();
  for (const hash of suffixes) if (counts[cellOf(hash)]++ === CROWDED_ABOVE) crowded.add(cellOf(hash));
  return { pageCount, crowded };
}

function writePage({ high, low, line }: Rules, members: number[]): { page: Uint8Array; lines: Uint32Array } {
  const order = (a: number, b: number): number => high[a] - high[b] || low[a] - low[b];
  const distinct = members.sort(order).filter((rule, i) => i === 0 || order(members[i - 1], rule) !== 0);
  const page = new Uint8Array(RULE_BYTES * (distinct.length + 1));
  page.set([BLOCKLIST_PAGE_TAG, BLOCKLIST_FORMAT]);
  for (const [i, rule] of distinct.entries()) {
    writeU32(page, RULE_BYTES * (i + 1), high[rule]);
    writeU32(page, RULE_BYTES * (i + 1) + 4, low[rule]);
  }
  return { page, lines: Uint32Array.from(distinct.map((rule) => line[rule])) };
}
