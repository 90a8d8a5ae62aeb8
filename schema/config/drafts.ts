import type { Section } from "./declaration.ts";
import type { Findings, Remark } from "./findings.ts";
import { renamingOf } from "./old-names.ts";
import type { RawItem } from "./raw-item.ts";
import { ALL_SECTIONS, currentName } from "./sections.ts";
import { unknownOption, unknownSection, unnamedEntry } from "./unknown-names.ts";
import { quote } from "./wording.ts";

/** The items of one entry, or of a section without entries, in order and under today's names. */
export type Draft = RawItem[];

/** By section, then by canonical id. A section without entries has one draft, under "". */
export type Drafts = ReadonlyMap<string, ReadonlyMap<string, Draft>>;

export function canonicalId({ key, options }: Section, id: string): string {
  return key === undefined ? "" : (options[key].kind.canonical?.(id) ?? id);
}

/** Sorts items into entries, and reports names that are old, unknown or defined twice. */
export function draftsOf(items: readonly RawItem[], findings: Findings): Drafts {
  const drafts = new Map([...ALL_SECTIONS.keys()].map((name) => [name, new Map<string, Draft>()]));
  let recent: { item: RawItem; draft: Draft } | undefined;

  function draftFor(item: RawItem, section: Section): Draft {
    if (recent && recent.item.id === item.id && recent.item.section === item.section) return recent.draft;
    let draft: Draft = [];
    try {
      const id = canonicalId(section, item.id ?? "");
      draft = drafts.get(item.section)?.get(id) ?? draft;
      drafts.get(item.section)?.set(id, draft);
    } catch (error) {
      findings.caught(item, `${item.section}.${section.key}`, error);
    }
    recent = { item, draft };
    return draft;
  }

  function place(item: RawItem): void {
    const section = ALL_SECTIONS.get(item.section);
    if (!section) placeInOldSection(item);
    else if (item.section === "module" && isBuiltIn(item.id)) noteBuiltIn(item);
    else if (Object.hasOwn(section.options, item.option)) placeDeclared(item, section);
    else if (item.option !== "comment") placeOldOption(item);
  }

  function placeDeclared(item: RawItem, section: Section): void {
    const { key } = section;
    if (key !== undefined && !item.id) {
      findings.add(item, unnamedEntry(item.section, key));
      return;
    }
    const draft = draftFor(item, section);
    const first = item.option === key ? draft.find(({ option }) => option === key) : undefined;
    if (first) {
      const cause = `${item.section} ${quote(item.id ?? "")} is already defined at ${first.file}:${first.line}`;
      findings.add(item, { cause, fix: "merge the two entries or remove one" });
    } else draft.push(item);
  }

  /** Knot loads some of its modules from a library that such an entry names. */
  function noteBuiltIn(item: RawItem): void {
    if (item.option !== "id") return;
    findings.add(item, { severity: "notice", cause: `${item.id} is built in`, fix: "this entry can be removed" });
  }

  function placeInOldSection(item: RawItem): void {
    const name = currentName(item.section);
    if (name === item.section) {
      findings.add(item, unknownSection(name));
      return;
    }
    findings.add(item, oldName(item.section, name));
    place({ ...item, section: name });
  }

  /** Options that each zone once had for itself and that are now set for all, so their values must agree. */
  const pooled = new Map<string, RawItem>();

  function placeOldOption(item: RawItem): void {
    const renaming = renamingOf(item.section, item.option);
    if (!renaming) {
      findings.add(item, unknownOption(item.section, item.option));
      return;
    }
    const name = `${renaming.section}.${renaming.option}`;
    findings.add(item, oldName(`${item.section}.${item.option}`, name));
    if (item.id !== undefined && ALL_SECTIONS.get(renaming.section)?.key === undefined) {
      const other = pooled.get(name) ?? item;
      pooled.set(name, other);
      if (other.values.join() !== item.values.join()) {
        const cause = `${item.option} differs from ${other.file}:${other.line}`;
        findings.add(item, { cause, fix: `set ${name} once, for all zones` });
      }
    }
    for (const rewritten of renaming.rewrite(item)) place(rewritten);
  }

  for (const item of items) place(item);
  return drafts;
}

function isBuiltIn(module = ""): boolean {
  return module.startsWith("mod-") && ALL_SECTIONS.has(module);
}

function oldName(old: string, current: string): Remark {
  return { severity: "notice", cause: `${old} is an old name`, fix: `it is read as ${current}` };
}
