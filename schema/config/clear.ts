import { InputError } from "../../engine/problem.ts";
import { ALL_SECTIONS } from "./sections.ts";
import { quote } from "./wording.ts";

const MAX_PATTERN_LENGTH = 200;

/** The sections that a `clear` names: by a glob, by `@(A|B)` for any of several, or by `!(A|B)` for all others. */
export function clearedSections(pattern: string): Set<string> {
  const [, operator, alternatives = pattern] = /^([@!])\((.*)\)$/s.exec(pattern) ?? [];
  const globs = operator ? alternatives.split("|") : [pattern];
  if (pattern.length > MAX_PATTERN_LENGTH || !globs.every((glob) => /^(?:[\w*?-]|\[[!^]?[\w-]+\])+$/.test(glob))) {
    throw new InputError({
      cause: `${quote(pattern)} is not a pattern of sections`,
      fix: 'write it like zone, "mod-*", "@(zone|template)" or "!(zone)"',
    });
  }
  const parts = globs.map((glob) => glob.match(/\[.*?\]|./g) ?? []);
  return new Set(
    ALL_SECTIONS.keys().filter((name) => parts.some((glob) => matches(glob, name)) !== (operator === "!")),
  );
}

/** Follows every place in the name that the glob can have reached, so that no pattern takes long. */
function matches(glob: readonly string[], name: string): boolean {
  let places = [0];
  for (const part of glob) {
    const [first = name.length + 1] = places;
    places =
      part === "*"
        ? Array.from({ length: name.length + 1 - first }, (_, i) => first + i)
        : places.filter((at) => at < name.length && admits(part, name[at])).map((at) => at + 1);
  }
  return places.includes(name.length);
}

function admits(part: string, letter: string): boolean {
  const [, negation, members] = /^\[([!^]?)(.*)\]$/.exec(part) ?? [];
  if (members === undefined) return part === "?" || part === letter;
  const isMember = members.matchAll(/(.)(?:-(.))?/g).some(([, from, to = from]) => from <= letter && letter <= to);
  return isMember !== Boolean(negation);
}
