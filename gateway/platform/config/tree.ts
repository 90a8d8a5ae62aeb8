import { parseName } from "../../../engine/name.ts";
import type { Problem } from "../../../engine/problem.ts";
import { type Option, option, type Section } from "../../../schema/config/declaration.ts";
import { canonicalId, draftsOf } from "../../../schema/config/drafts.ts";
import { Findings } from "../../../schema/config/findings.ts";
import type { RawItem } from "../../../schema/config/raw-item.ts";
import { ALL_SECTIONS, currentName, sectionNamed } from "../../../schema/config/sections.ts";
import { unknownOption, unknownSection } from "../../../schema/config/unknown-names.ts";
import { text } from "../../../schema/config/values/scalars.ts";
import { quote } from "../../../schema/config/wording.ts";
import { Refusal, refusing } from "../refusal.ts";
import type { WrittenConfig } from "./database.ts";
import { storedItem } from "./database.ts";
import { canonicalValue, checkValue } from "./values.ts";

/** `section[id].item`. A part that is left out stands for all. */
export interface ItemPath {
  readonly section?: string;
  readonly id?: string;
  readonly item?: string;
}

/** An option that is set. The one that names an entry has no `id`: its value is the id. */
export interface Setting extends ItemPath {
  readonly section: string;
  readonly item: string;
  readonly values: readonly string[];
}

/** Values by option, the id among them. */
type Entry = Map<string, readonly string[]>;

const COMMENT = option(text, { doc: "A note." });
const KNOT_ORDER =
  "module server xdp control log statistics database keystore key remote remotes acl submission policy template zone";
/** Their entries are tried in order, so a sorted list would mislead. */
const ORDERED_SECTIONS = ["resolver", "provider"];
/** About what the objects around one value take. */
const VALUE_OVERHEAD_BYTES = 64;

export function sectionNames(): string[] {
  return [...new Set([...KNOT_ORDER.split(" "), ...ALL_SECTIONS.keys()])].filter((name) => ALL_SECTIONS.has(name));
}

/** The declaration of a path's section, if the schema has all that the path names. */
export function sectionOf({ section = "", id, item }: ItemPath): Section {
  const declared = ALL_SECTIONS.get(section);
  if (!declared) throw new Refusal("unknown-item", unknownSection(section));
  if (item !== undefined && item !== "comment" && !Object.hasOwn(declared.options, item)) {
    throw new Refusal("unknown-item", unknownOption(section, item));
  }
  if (id === undefined || declared.key !== undefined) return declared;
  throw new Refusal("id-unsupported", { cause: `section ${section} has no entries`, fix: "leave out the [id]" });
}

/** A config as written, under today's names and in one spelling, to be read and edited item by item. */
export class ConfigTree {
  /** Roughly what the edits have added. */
  addedBytes = 0;
  readonly #directory: string;
  /** By section, then by canonical id. A section without entries has at most one, under "". */
  readonly #sections = new Map(sectionNames().map((name) => [name, new Map<string, Entry>()]));

  /** `written` must have passed its checks. */
  constructor({ items, directory }: WrittenConfig) {
    this.#directory = directory;
    this.include(items);
    this.addedBytes = 0;
  }

  /** Adds all of the items or, if there are errors, none. */
  include(items: readonly RawItem[]): Problem[] {
    const findings = new Findings();
    const drafts = draftsOf(items, findings);
    for (const [section, entries] of drafts) {
      for (const [id, [first]] of entries) {
        if (id === "" || !this.#entries(section).has(id)) continue;
        findings.add(first, { cause: `${section} ${quote(id)} is already defined`, fix: "remove one of the two" });
      }
    }
    if (findings.hasErrors) return findings.problems;
    const placed = drafts.values().flatMap((entries) => [...entries.values()].flat());
    for (const item of [...placed, ...items.filter(({ option }) => option === "comment")]) {
      const section = currentName(item.section);
      const entry = this.#entry(section, canonicalId(sectionNamed(section), item.id ?? ""));
      const { key } = sectionNamed(section);
      // An old option may stand for an entry that no line names.
      if (key !== undefined && item.id && !entry.has(key)) this.#put(entry, section, key, [item.id]);
      this.#put(entry, section, item.option, item.values);
    }
    return findings.problems;
  }

  /** Entries keep the order in which they were added. */
  written(): WrittenConfig {
    const items = [...this.#sections].flatMap(([section, entries]) =>
      [...entries].flatMap(([id, entry]) =>
        itemsIn(section, [entry]).map((item) => storedItem(section, id || undefined, item, entry.get(item) ?? [])),
      ),
    );
    return { items, directory: this.#directory };
  }

  *select(path: ItemPath): Generator<Setting> {
    for (const [section, id, item] of ConfigTree.#walk([this], path)) {
      const values = this.#valuesAt(section, id, item);
      if (values) yield settingOf(section, id, item, values);
    }
  }

  *changesFrom(base: ConfigTree, path: ItemPath): Generator<Setting & { change: "+" | "-" }> {
    for (const [section, id, item] of ConfigTree.#walk([base, this], path)) {
      const [before, after] = [base, this].map((tree) => tree.#valuesAt(section, id, item));
      if (before?.join("\0") === after?.join("\0")) continue;
      if (before) yield { ...settingOf(section, id, item, before), change: "-" };
      if (after) yield { ...settingOf(section, id, item, after), change: "+" };
    }
  }

  /** Adds an entry, adds a value to a list, or replaces any other value. With no id, it does so in every entry. */
  set(path: ItemPath, value: string | undefined): void {
    const { section = "", id, item } = path;
    const { key } = sectionOf(path);
    if (item === undefined && key === undefined) {
      throw new Refusal("unsupported", { cause: `${section} is a section`, fix: "name one of its options" });
    }
    if (item === undefined || item === key) {
      if (value !== undefined && (id !== undefined || item === undefined)) {
        throw new Refusal("value-unsupported", { cause: "an entry takes no value", fix: `write ${section}[ID] alone` });
      }
      this.#addEntry(section, id ?? value);
      return;
    }
    if (value === undefined) throw new Refusal("missing-value", { cause: "no value is given", fix: "give one" });
    const ids = key === undefined ? [""] : ConfigTree.#idsIn([this], section, id);
    checkValue(optionOf(section, item).kind, value, (name, other) => this.#entries(name).has(other));
    for (const each of ids) this.#put(this.#entry(section, each), section, item, [value]);
  }

  unset(path: ItemPath, value: string | undefined): void {
    const { section, id, item } = path;
    if (section === undefined) {
      for (const entries of this.#sections.values()) entries.clear();
      return;
    }
    const { key } = sectionOf(path);
    if (item === undefined && value !== undefined) {
      throw new Refusal("value-unsupported", { cause: "only an option has values", fix: "name the option" });
    }
    const entries = this.#entries(section);
    if (item === undefined || item === key) {
      for (const each of ConfigTree.#idsIn([this], section, id ?? value)) entries.delete(each);
      return;
    }
    const unwanted = value && canonicalValue(optionOf(section, item).kind, value);
    const ids = ConfigTree.#idsIn([this], section, id);
    const removed = ids.filter((each) => removeValue(this.#entry(section, each), item, unwanted));
    if (removed.length > 0 || (key !== undefined && id === undefined)) return;
    throw new Refusal("not-found", { cause: `${section}.${item} is not set so`, fix: "see conf-get for what is" });
  }

  #addEntry(section: string, written: string | undefined): void {
    if (!written) throw new Refusal("missing-id", { cause: "the entry has no id", fix: `write ${section}[ID]` });
    const declared = sectionNamed(section);
    const { key = "" } = declared;
    checkValue(declared.options[key].kind, written, () => true);
    const id = canonicalId(declared, written);
    if (this.#entries(section).has(id)) {
      throw new Refusal("duplicate-id", { cause: `${section} ${quote(id)} exists`, fix: "set its options instead" });
    }
    this.#put(this.#entry(section, id), section, key, [id]);
  }

  #put(entry: Entry, section: string, item: string, texts: readonly string[]): void {
    const { kind, list } = optionOf(section, item);
    const given =
      item === sectionNamed(section).key && !kind.canonical ? texts : texts.map((one) => canonicalValue(kind, one));
    const values = list ? [...new Set([...(entry.get(item) ?? []), ...given])].filter(Boolean) : given;
    // An option that is written with no value differs from one that is not written.
    entry.set(item, values.length > 0 ? values : [""]);
    for (const value of given) this.addedBytes += value.length + VALUE_OVERHEAD_BYTES;
  }

  #entries(section: string): Map<string, Entry> {
    return this.#sections.get(section) ?? new Map();
  }

  #entry(section: string, id: string): Entry {
    const entry = this.#entries(section).get(id) ?? new Map();
    this.#entries(section).set(id, entry);
    return entry;
  }

  #valuesAt(section: string, id: string, item: string): readonly string[] | undefined {
    return this.#entries(section).get(id)?.get(item);
  }

  /** What the path covers in any of the trees. */
  static *#walk(trees: readonly ConfigTree[], path: ItemPath): Generator<[section: string, id: string, item: string]> {
    if (path.section !== undefined) sectionOf(path);
    for (const section of path.section === undefined ? sectionNames() : [path.section]) {
      // As in Knot, what is new comes after what was there.
      for (const id of ConfigTree.#idsIn(trees, section, path.id)) {
        const entries = trees.flatMap((tree) => tree.#entries(section).get(id) ?? []);
        for (const item of path.item === undefined ? itemsIn(section, entries) : [path.item]) yield [section, id, item];
      }
    }
  }

  static #idsIn(trees: readonly ConfigTree[], section: string, written: string | undefined): string[] {
    if (written === undefined) return [...new Set(trees.flatMap((tree) => sortedIds(section, tree.#entries(section))))];
    const id = refusing("invalid", () => canonicalId(sectionNamed(section), written));
    if (trees.some((tree) => tree.#entries(section).has(id))) return [id];
    const cause = `there is no ${section} ${quote(written)}`;
    throw new Refusal("unknown-id", { cause, fix: `check the id, or add it with conf-set '${section}[ID]'` });
  }
}

function optionOf(section: string, item: string): Option {
  return sectionNamed(section).options[item] ?? COMMENT;
}

function itemsIn(section: string, entries: readonly Entry[]): string[] {
  const declared = [...Object.keys(sectionNamed(section).options), "comment"];
  return declared.filter((item) => entries.some((entry) => entry.has(item)));
}

function settingOf(section: string, id: string, item: string, values: readonly string[]): Setting {
  return { section, id: id === "" || item === sectionNamed(section).key ? undefined : id, item, values };
}

/** In Knot's order, which is that of the bytes it stores. */
function sortedIds(section: string, entries: ReadonlyMap<string, Entry>): string[] {
  const { key, options } = sectionNamed(section);
  if (key === undefined || ORDERED_SECTIONS.includes(section)) return [...entries.keys()];
  const bytesOf = options[key].kind.canonical ? (id: string) => parseName(id) : (id: string) => Buffer.from(id);
  return Array.from(entries.keys(), (id) => ({ id, bytes: bytesOf(id) }))
    .sort((a, b) => Buffer.compare(a.bytes, b.bytes))
    .map(({ id }) => id);
}

function removeValue(entry: Entry, item: string, value: string | undefined): boolean {
  const present = entry.get(item) ?? [];
  const kept = value === undefined ? [] : present.filter((other) => other !== value);
  if (kept.length > 0) entry.set(item, kept);
  else entry.delete(item);
  return kept.length < present.length;
}
