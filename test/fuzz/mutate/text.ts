import { type Mutator, mutateList, type Random } from "./random.ts";

const NUMBERS = "0 -1 1.5 1e9 0x10 007 63 64 255 256 65535 65536 2147483648 4294967295 4294967296 99999999999999999999";
const MARKS = [
  ..."\"'\\()[]{}<>;:,.#@$*&!|%/=-_? \t\r\n\0\u00a0\u00e9\u2028\ufeff\u{1f600}",
  "\\000",
  "\\256",
  "\\.",
  '""',
];
/** Every object has these, so they trip a lookup in a plain one. */
const INHERITED = ["__proto__", "constructor", "toString"];
const ODD_WORDS = [...NUMBERS.split(" "), ...MARKS, ...INHERITED, "", "a".repeat(63), "a".repeat(64), "a.".repeat(126)];

/** Replaces, adds to or repeats a word or a mark. */
export function mutateWords(text: string, random: Random, words: readonly string[]): string {
  const tokens = text.match(random.oneIn(2) ? /\S+|\s+/g : /\w+|\W/gu) ?? [""];
  const at = random.below(tokens.length);
  const word = random.pick(words.length > 0 && random.oneIn(2) ? words : ODD_WORDS);
  tokens[at] = random.pick([
    () => word,
    () => word,
    () => tokens[at] + word,
    () => `${word} ${tokens[at]}`,
    () => tokens[at].toUpperCase(),
    () => (tokens[at] + word).slice(0, 64).repeat(random.size(12)),
  ])();
  return tokens.join("");
}

export function textMutator(words: readonly string[]): Mutator {
  return (input, random, other) => {
    const [lines, others] = [input, other].map((bytes) => Buffer.from(bytes).toString().split("\n"));
    const change = (line) => mutateWords(line, random, random.oneIn(2) ? words : random.pick(others).split(/\s+/));
    return Buffer.from(mutateList(lines, random, others, change).slice(0, 2000).join("\n"));
  };
}

const DEEP_LIST = JSON.parse("[".repeat(1200) + "]".repeat(1200));
const ODD_VALUES = [null, undefined, true, 0, -1, 0.5, 511, 65536, 2 ** 32, 2 ** 53 - 1, "", [], {}, [[]], [null]];

/** Changes one value somewhere in parsed JSON. */
export function mutateJson(value, random: Random) {
  const change = (inner) => mutateJson(inner, random);
  if (random.oneIn(200)) return DEEP_LIST;
  if (random.oneIn(10)) return random.pick(ODD_VALUES);
  if (typeof value === "string") return mutateWords(value, random, []);
  if (Array.isArray(value)) return mutateList(value, random, [], change);
  if (typeof value !== "object" || value === null) return random.pick(ODD_VALUES);
  const key = random.pick(random.oneIn(20) ? INHERITED : Object.keys(value));
  return { ...value, [key]: change(value[key]) };
}
