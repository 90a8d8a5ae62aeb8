import { InputError } from "../../../engine/problem.ts";
import type { Kind, Scope } from "../../../schema/config/declaration.ts";
import { canonicalId } from "../../../schema/config/drafts.ts";
import { ALL_SECTIONS, sectionNamed } from "../../../schema/config/sections.ts";
import { quote } from "../../../schema/config/wording.ts";
import { Refusal } from "../refusal.ts";

// One value on its own, away from the rest of its config, which may not be complete yet.

/** Not an Error: it is thrown for most paths and references, and a stack trace would be most of the cost. */
const NEEDS_THE_REST = Symbol("needs the rest of the config");

function needsTheRest(): never {
  throw NEEDS_THE_REST;
}

const ALONE: Scope = {
  host: new Proxy({} as Scope["host"], { get: needsTheRest }),
  siblings: new Proxy({}, { get: needsTheRest }),
  setting: needsTheRest,
  written: needsTheRest,
  has: needsTheRest,
  expect: needsTheRest,
  entry: needsTheRest,
};

/** The one spelling of a value, as Knot shows it: `3600` for `1h`, `on` for `True`, `a.` for the name `A`. */
export function canonicalValue(kind: Kind<unknown>, text: string): string {
  try {
    const referred = ALL_SECTIONS.get(/^(\S+) id$/.exec(kind.syntax)?.[1] ?? "");
    if (text === "") return text;
    if (referred) return canonicalId(referred, text);
    if (kind.canonical) return kind.canonical(text);
    const value = kind.parse(text, ALONE);
    if (typeof value === "boolean" && /^(on|off|true|false)$/i.test(text)) return value ? "on" : "off";
    if (Number.isSafeInteger(value) && /^(number|time|size)$/.test(kind.syntax)) return `${value}`;
    return value === text.toLowerCase() ? value : text;
  } catch (error) {
    if (error === NEEDS_THE_REST || error instanceof InputError) return text;
    throw error;
  }
}

/** Refuses what is wrong whatever else is set, and a reference to nothing. The commit checks the rest. */
export function checkValue(kind: Kind<unknown>, text: string, has: Scope["has"]): void {
  if (/[\p{Cc}\p{Zl}\p{Zp}]/u.test(text)) {
    throw new Refusal("invalid", { cause: "the value has a control character", fix: "write it on one line" });
  }
  const expect = (section: string, written: string): string => {
    const id = canonicalId(sectionNamed(section), written);
    if (has(section, id) || (section === "template" && id === "default")) return id;
    throw new Refusal("not-found", { cause: `there is no ${section} ${quote(written)}`, fix: "add it first" });
  };
  const entry = (section: string, id?: string): never => {
    if (id !== undefined) expect(section, id);
    return needsTheRest();
  };
  try {
    if (text !== "") kind.parse(text, { ...ALONE, has, expect, entry });
  } catch (error) {
    if (error === NEEDS_THE_REST) return;
    if (error instanceof Refusal || !(error instanceof InputError)) throw error;
    throw new Refusal(error.cause.endsWith("out of range") ? "out-of-range" : "invalid", error);
  }
}
