import { fromBase64, fromHex } from "../../../engine/bytes.ts";
import { canonicalText, LOWER_CASE, lowerName, type Name, parseName } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import { Slabs } from "../../../engine/slabs.ts";
import type { Kind } from "../declaration.ts";
import { didYouMean, quote } from "../wording.ts";

const MAX_INT32 = 2 ** 31 - 1;
const SECONDS = { "": 1, s: 1, m: 60, h: 3600, d: 86_400, w: 604_800, M: 30 * 86_400, y: 365 * 86_400 };
const BYTES = { "": 1, B: 1, K: 2 ** 10, M: 2 ** 20, G: 2 ** 30 };

export const text: Kind<string> = { syntax: "text", parse: (value) => value };

export const boolean: Kind<boolean> = {
  syntax: "on | off",
  words: ["on", "off", "true", "false"],
  parse(value) {
    if (/^(on|true)$/i.test(value)) return true;
    if (/^(off|false)$/i.test(value)) return false;
    throw new InputError({ cause: `${quote(value)} is not a switch`, fix: 'write "on" or "off"' });
  },
};

/** One of some words, in any letter case. `synonyms` are other spellings of them. */
export function choice<const T extends string>(
  words: readonly T[],
  synonyms: Record<string, NoInfer<T>> = {},
): Kind<T> {
  const meanings = new Map<string, T>([...words.map((word) => [word, word] as const), ...Object.entries(synonyms)]);
  return {
    syntax: words.join(" | "),
    words: [...meanings.keys()],
    parse(value) {
      const word = meanings.get(value.toLowerCase());
      if (word !== undefined) return word;
      const fix = didYouMean(value, words) ?? `write one of ${words.join(", ")}`;
      throw new InputError({ cause: `${quote(value)} is not a known value`, fix });
    },
  };
}

function quantity(syntax: string, units: Record<string, number>, form: string, min: number, max: number): Kind<number> {
  return {
    syntax,
    pattern: `^[+-]?[0-9]+(${Object.keys(units).join("|")})$`,
    parse(value) {
      const [, digits, unit] = /^([+-]?\d+)([a-zA-Z]{0,2})$/.exec(value) ?? [];
      if (digits === undefined || !Object.hasOwn(units, unit)) {
        throw new InputError({ cause: `${quote(value)} is not a ${syntax}`, fix: `write ${form}` });
      }
      const amount = Number(digits) * units[unit];
      if (amount >= min && amount <= max) return amount;
      const fix = amount < min ? `write at least ${min}` : `write at most ${max}`;
      throw new InputError({ cause: `${quote(value)} is out of range`, fix });
    },
  };
}

export function integer(min = 0, max = MAX_INT32): Kind<number> {
  return quantity("number", { "": 1 }, "a whole number with no unit", min, max);
}

/** In seconds. */
export function time(min = 0, max = 2 ** 32 - 1): Kind<number> {
  return quantity("time", SECONDS, "whole seconds, or a number and one of s, m, h, d, w, M, y", min, max);
}

/** In seconds, for waits so short that "ms" is a useful unit. */
export function shortTime(): Kind<number> {
  return quantity("time", { ...SECONDS, ms: 0.001 }, "whole seconds, or a number and one of ms, s, m", 0.001, 3600);
}

/** In bytes. */
export function size(min = 0, max = Number.POSITIVE_INFINITY): Kind<number> {
  return quantity("size", BYTES, "whole bytes, or a number and one of B, K, M, G", min, max);
}

/** A name with no escape and no way to be too long. Nearly all are, and a config may hold many thousands. */
const ORDINARY_NAME = /^(?=.{1,253}$)[\w-]{1,63}(?:\.[\w-]{1,63})*$/;

/** Every thread that answers is sent each zone's name, and a buffer of its own would weigh 20 times the name. */
const nameSpace = new Slabs(2048, (size) => new SharedArrayBuffer(size));

export const domainName: Kind<Name> = {
  syntax: "domain name",
  parse: (value) => ordinaryName(value) ?? lowerName(readName(value)),
  canonical(value) {
    const bare = withoutFinalDot(value);
    return ORDINARY_NAME.test(bare) ? `${bare.toLowerCase()}.` : canonicalText(readName(value));
  },
};

function withoutFinalDot(value: string): string {
  return value.endsWith(".") ? value.slice(0, -1) : value;
}

function ordinaryName(value: string): Name | undefined {
  const bare = withoutFinalDot(value);
  if (!ORDINARY_NAME.test(bare)) return undefined;
  const name = nameSpace.take(bare.length + 2);
  for (let i = 0, labelAt = 0; i < bare.length; i++) {
    if (bare[i] === ".") labelAt = i + 1;
    else {
      name[i + 1] = LOWER_CASE[bare.charCodeAt(i)];
      name[labelAt]++;
    }
  }
  return name;
}

function readName(value: string): Name {
  if (value === "@" || /(?<!\\)[\s,;]/.test(value)) {
    throw new InputError({ cause: `${quote(value)} is not a domain name`, fix: "write one name, such as example.com" });
  }
  try {
    return parseName(value);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError({ cause: error.cause.replace(`"${value}"`, () => quote(value)), fix: error.fix });
  }
}

/** Text, or hexadecimal after "0x". The value may be a secret. */
export function bytes(minLength: number, maxLength: number): Kind<Uint8Array> {
  return {
    syntax: "text | 0xHEX",
    parse(value) {
      const data = value.startsWith("0x") ? fromHex(value.slice(2)) : new TextEncoder().encode(value);
      if (!data)
        throw new InputError({ cause: "the value is not hexadecimal", fix: 'write pairs of 0-9, a-f after "0x"' });
      if (data.length >= minLength && data.length <= maxLength) return data;
      const fix = minLength === maxLength ? `write exactly ${maxLength}` : `write ${minLength} to ${maxLength}`;
      throw new InputError({ cause: `the value has ${data.length} bytes`, fix });
    },
  };
}

export const base64Secret: Kind<Uint8Array> = {
  syntax: "base64",
  parse(value) {
    const secret = fromBase64(value);
    if (secret?.length) return secret;
    throw new InputError({ cause: "the value is not base64", fix: "copy the whole secret, with its final = signs" });
  },
};

/** Never quoted in a message, as a URL may hold a password. */
export function url(...schemes: string[]): Kind<string> {
  return {
    syntax: "URL",
    parse(value) {
      if (schemes.includes(URL.parse(value)?.protocol.slice(0, -1) ?? "")) return value;
      const fix = `write a URL that starts with ${schemes.map((scheme) => `${scheme}:`).join(" or ")}`;
      throw new InputError({ cause: "the value is not a usable URL", fix });
    },
  };
}
