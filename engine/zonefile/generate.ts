// BIND's $GENERATE: start-stop[/step] owner [ttl] [class] type data

import { InputError } from "../problem.ts";
import type { Tokens } from "../records/tokens.ts";
import { parseType } from "../records/types.ts";

const MAX_COUNTER = 2 ** 31 - 1;
const MAX_WIDTH = 255;
const utf8 = new TextEncoder();

interface Generator {
  readonly count: number;
  /** The text of the record with this index, from 0. */
  line(index: number): Uint8Array;
}

/** Reads the directive's arguments. */
export function takeGenerator(tokens: Tokens): Generator {
  const range = /^(\d+)-(\d+)(?:\/(\d+))?$/.exec(tokens.takeText());
  const [start, stop, step] = [range?.[1], range?.[2], range?.[3] ?? 1].map(Number);
  if (!(start <= stop && stop <= MAX_COUNTER && step > 0 && step <= MAX_COUNTER)) {
    throw tokens.refuse("is not a range", `write START-STOP or START-STOP/STEP, rising, within 0-${MAX_COUNTER}`);
  }
  const template = takeTemplate(tokens);
  if (template.includes("\ufffd")) throw new InputError({ cause: "is not UTF-8", fix: "save the file as UTF-8" });
  const parts = template.split(/(\\.|\$\$|\$\{[^}]*\}?|\$)/).map(compilePart);
  return {
    count: Math.floor((stop - start) / step) + 1,
    line: (index) => utf8.encode(parts.map((part) => part(start + index * step)).join("")),
  };
}

function takeTemplate(tokens: Tokens): string {
  const words: string[] = [];
  do {
    if (!tokens.more) throw new InputError({ cause: "has no record", fix: "write an owner, a type and data" });
    words.push(tokens.takeText());
  } while (words.length === 1 || parseType(words[words.length - 1]) === undefined);
  let template = `${words.join(" ")} `;
  for (let first = true; tokens.more; first = false) {
    const text = tokens.takeText();
    // BIND takes the data as one word, so there quotes around all of it only hold it together.
    if (tokens.quoted && first && !tokens.more) return template + text.replaceAll('\\"', '"');
    template += (tokens.quoted ? `"${text}"` : text) + (tokens.touchesNext ? "" : " ");
  }
  return template;
}

function compilePart(part: string): (counter: number) => string {
  if (part === "$$") return () => "\\$";
  if (part === "$") return String;
  if (!part.startsWith("${")) return () => part;
  const refuse = (cause: string, fix: string): InputError => new InputError({ cause: `"${part}" ${cause}`, fix });
  const [, offset, width = "0", base = "d"] = /^\$\{([+-]?\d{1,10})(?:,(\d+)(?:,([doxXnN]))?)?\}$/.exec(part) ?? [];
  if (offset === undefined) {
    throw refuse("is not a modifier", "write OFFSET,WIDTH,BASE in the braces, with base d, o, x, X, n or N");
  }
  if (Number(width) > MAX_WIDTH) throw refuse("is too wide", `use a width of at most ${MAX_WIDTH}`);
  return (counter) => {
    const value = counter + Number(offset);
    if (value < 0) throw refuse(`makes ${counter} negative`, "raise the offset or the start of the range");
    return formatCounter(value, Number(width), base);
  };
}

function formatCounter(value: number, width: number, base: string): string {
  const digits = value.toString(base === "d" ? 10 : base === "o" ? 8 : 16);
  const text = base === "n" || base === "N" ? nibbles(digits, width) : digits.padStart(width, "0");
  return base === "X" || base === "N" ? text.toUpperCase() : text;
}

/** Digits in reverse with dots between, for ip6.arpa. The width counts the dots. */
function nibbles(digits: string, width: number): string {
  return [...digits].reverse().join(".").padEnd(width, ".0");
}
