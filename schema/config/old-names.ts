import type { RawItem } from "./raw-item.ts";
import { ALL_SECTIONS } from "./sections.ts";

interface Renaming {
  readonly section: string;
  readonly option: string;
  rewrite(old: RawItem): RawItem[];
}

const RENAMINGS = new Map<string, Renaming>();

for (const [section, { options, key }] of ALL_SECTIONS) {
  for (const [option, { formerly = [] }] of Object.entries(options)) {
    const rename = (old: RawItem): RawItem[] => [{ ...old, section, id: key && old.id, option }];
    for (const old of formerly) {
      const { name, rewrite } = typeof old === "string" ? { name: old, rewrite: rename } : old;
      const places = name.includes(".") ? [name, name.replace(/^zone\./, "template.")] : [`${section}.${name}`];
      for (const place of places) RENAMINGS.set(place, { section, option, rewrite });
    }
  }
}

/** The option that an old name stands for today. */
export function renamingOf(section: string, option: string): Renaming | undefined {
  return RENAMINGS.get(`${section}.${option}`);
}
