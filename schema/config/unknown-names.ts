import type { Remark } from "./findings.ts";
import { ALL_SECTIONS } from "./sections.ts";
import { didYouMean, quote } from "./wording.ts";

function homesOf(option: string): string[] {
  return [...ALL_SECTIONS].filter(([, { options }]) => Object.hasOwn(options, option)).map(([name]) => name);
}

export function unknownSection(name: string): Remark {
  const [home] = homesOf(name);
  const fix = home
    ? `if it is the option of "${home}:", indent it there`
    : didYouMean(name, [...ALL_SECTIONS.keys(), "include"]);
  return { cause: `unknown section ${quote(name)}`, fix: fix ?? "see docs/configuration.md for the sections" };
}

export function unknownOption(section: string, name: string): Remark {
  if (name.startsWith("zone-db-")) {
    const fix = 'keep the zones in a database through a provider with "type: sql"; see docs/providers.md';
    return { cause: `${section}.${name} keeps zones in Redis, which is not supported`, fix };
  }
  if (name === "deleg-adt")
    return { cause: `${section}.${name} is for the DELEG record, which is not supported`, fix: "remove it" };
  const homes = homesOf(name).slice(0, 3);
  const fix =
    didYouMean(name, Object.keys(ALL_SECTIONS.get(section)?.options ?? {})) ??
    (homes.length > 0 ? `it belongs in ${homes.join(" or ")}` : undefined) ??
    (name === "include" || ALL_SECTIONS.has(name) ? "write it at the start of the line" : undefined);
  return {
    cause: `unknown option ${quote(name)} in ${section}`,
    fix: fix ?? "see docs/configuration.md for the options",
  };
}

export function unnamedEntry(section: string, key: string): Remark {
  return { cause: `this ${section} entry has no ${key}`, fix: `start it with "- ${key}: NAME"` };
}
