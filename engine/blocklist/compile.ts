import { writeU32 } from "../bytes.ts";
import { MAX_NAME_LENGTH } from "../name.ts";
import { InputError } from "../problem.ts";
import type { PageChoice } from "./pages.ts";
import { BLOCKLIST_FORMAT, BLOCKLIST_PAGE_TAG, CELL_BITS, cellOf, pageOf, RULE_BYTES } from "./pages.ts";
import { Suffixes } from "./suffixes.ts";
import type { WrittenRule } from "./syntax.ts";
import { readLine, writeName } from "./syntax.ts";

const MAX_LINES = 5_000_000;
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

/** Unsigned 32-bit numbers, which in a plain array would each be boxed or take twice the room. */
class Words {
  all = new Uint32Array(1024);
  length = 0;

  push(word: number): void {
    if (this.length === this.all.length) {
      const larger = new Uint32Array(2 * this.length);
      larger.set(this.all);
      this.all = larger;
    }
    this.all[this.length++] = word;
  }
}

/** The rules of a file, as one array for each of their parts. */
class Rules {
  readonly high = new Words();
  /** With the rule's byte. */
  readonly low = new Words();
  readonly line = new Words();
  /** The hashes of each rule's suffixes, which for rule `i` end at `ends[i]`. */
  readonly suffixes = new Words();
  readonly ends = new Words();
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
    return `${this.high.all[index]} ${this.low.all[index]}`;
  }

  #add({ name, rule, cancels }: WrittenRule, line: number): boolean {
    if (!writeName(name, this.#name)) return false;
    const { count, high, low } = this.#hashes.of(this.#name);
    this.high.push(high[count - 1]);
    this.low.push(low[count - 1] + rule);
    this.line.push(line);
    for (let level = 0; level < count; level++) this.suffixes.push(high[level]);
    this.ends.push(this.suffixes.length);
    if (cancels) this.cancelled.add(this.keyOf(this.line.length - 1));
    return true;
  }
}

/** Throws InputError for a text of too many lines. */
export function compileBlocklist(text: string): CompiledList {
  const rules = new Rules();
  const lineEnd = /\r\n?|\n|$/g;
  for (let [at, line] = [0, 1]; at < text.length; line++) {
    if (line > MAX_LINES) throw new InputError({ cause: `the list has over ${MAX_LINES} lines`, fix: "split it" });
    lineEnd.test(text);
    rules.addLine(text.slice(at, lineEnd.lastIndex), line);
    at = lineEnd.lastIndex;
  }
  const choice = choosePages(rules);
  const members = Array.from({ length: choice.pageCount }, (): number[] => []);
  const inEveryPage = new Map<string, number>();
  let ruleCount = 0;
  for (let i = 0; i < rules.line.length; i++) {
    if (rules.cancelled.size > 0 && rules.cancelled.has(rules.keyOf(i))) continue;
    const page = pageOf(choice, rules.suffixes.all, i === 0 ? 0 : rules.ends.all[i - 1], rules.ends.all[i]);
    if (page >= 0) members[page].push(i);
    else if (!inEveryPage.has(rules.keyOf(i))) inEveryPage.set(rules.keyOf(i), i);
    ruleCount++;
  }
  const written = members.map((own) => writePage(rules, own.concat([...inEveryPage.values()])));
  const [pages, lines] = [written.map(({ page }) => page), written.map(({ lines }) => lines)];
  return { ...choice, pages, lines, ruleCount, skipped: rules.skipped };
}

function choosePages({ line, suffixes }: Rules): PageChoice {
  const pageCount = Math.min(2 ** Math.ceil(Math.log2(Math.max(line.length / RULES_PER_PAGE, 1))), MAX_PAGES);
  const counts = new Uint32Array(1 << CELL_BITS);
  const crowded = new Set<number>();
  for (let i = 0; i < suffixes.length; i++) {
    const cell = cellOf(suffixes.all[i]);
    if (counts[cell]++ === CROWDED_ABOVE) crowded.add(cell);
  }
  return { pageCount, crowded };
}

function writePage(rules: Rules, members: readonly number[]): { page: Uint8Array; lines: Uint32Array } {
  // Copied out first, since sorting straight from the whole list's arrays would miss the processor's cache each time.
  const gather = ({ all }: Words): Uint32Array => new Uint32Array(members.length).map((_, i) => all[members[i]]);
  const [high, low, line] = [gather(rules.high), gather(rules.low), gather(rules.line)];
  const order = (a: number, b: number): number => (high[a] === high[b] ? low[a] - low[b] : high[a] < high[b] ? -1 : 1);
  const sorted = members.map((_, i) => i).sort(order);
  const distinct = sorted.filter((rule, i) => i === 0 || order(sorted[i - 1], rule) !== 0);
  const page = new Uint8Array(RULE_BYTES * (distinct.length + 1));
  const lines = new Uint32Array(distinct.length);
  page.set([BLOCKLIST_PAGE_TAG, BLOCKLIST_FORMAT]);
  for (let i = 0; i < distinct.length; i++) {
    writeU32(page, RULE_BYTES * (i + 1), high[distinct[i]]);
    writeU32(page, RULE_BYTES * (i + 1) + 4, low[distinct[i]]);
    lines[i] = line[distinct[i]];
  }
  return { page, lines };
}
