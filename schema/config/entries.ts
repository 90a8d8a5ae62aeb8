import { InputError } from "../../engine/problem.ts";
import type { Host, Option, Scope, Section } from "./declaration.ts";
import { canonicalId, type Draft, type Drafts } from "./drafts.ts";
import type { Findings } from "./findings.ts";
import type { Position, RawItem } from "./raw-item.ts";
import { ALL_SECTIONS } from "./sections.ts";
import { didYouMean, quote } from "./wording.ts";

export type Values = Record<string, unknown>;

/** Beyond this many ids, a search for the one that was meant costs more than it helps. */
const MAX_SUGGESTION_IDS = 200;

/** Thrown at a reference to an entry whose own fault is reported already. */
class UnusableEntry extends Error {}

/** Turns drafts into values. Entries are read on demand, so a reference may come before its definition. */
export class EntryReader {
  /** Entries with a value that could not be read. Rules that span options have nothing to say of them. */
  readonly faulty = new Set<Values>();
  readonly #drafts: Drafts;
  readonly #host: Host;
  readonly #findings: Findings;
  readonly #read = new Map<Draft | string, Values | undefined>();

  constructor(drafts: Drafts, host: Host, findings: Findings) {
    this.#drafts = drafts;
    this.#host = host;
    this.#findings = findings;
  }

  /** The values under a canonical id, or the section's defaults. Undefined when a required value is lacking. */
  entry(name: string, id = ""): Values | undefined {
    const draft = this.#drafts.get(name)?.get(id);
    const identity = draft ?? `${name}.${id}`;
    if (!this.#read.has(identity)) {
      // Noted before it is filled in, since an option may depend on an earlier one of its own section.
      const values: Values = {};
      this.#read.set(identity, values);
      if (!this.#fill(values, name, id, draft)) this.#read.set(identity, undefined);
    }
    return this.#read.get(identity);
  }

  /** Sets only the options that the draft writes, on values that are already complete. */
  override(values: Values, section: Section, draft: Draft): void {
    for (const [name, items] of Map.groupBy(draft, (item) => item.option)) {
      values[name] =
        this.#written(section.options[name], items, values) ?? (this.faulty.has(values) ? values[name] : undefined);
    }
  }

  /** False when a required value is lacking. */
  #fill(values: Values, name: string, id: string, draft: Draft | undefined): boolean {
    const section = sectionNamed(name);
    const written = Map.groupBy(draft ?? [], (item) => item.option);
    let complete = true;
    for (const [optionName, option] of Object.entries(section.options)) {
      const items = written.get(optionName);
      const unwritten = optionName === section.key && !items;
      const value = unwritten ? id : items && this.#written(option, items, values);
      values[optionName] = value ?? this.#default(option, values);
      if (!option.required || value !== undefined || !draft) continue;
      complete = false;
      if (items && this.faulty.has(values)) continue;
      this.#findings.add(draft[0], {
        cause: `${name} ${quote(id)} has no ${optionName}`,
        fix: `add "${optionName}:" to the entry`,
      });
    }
    return complete;
  }

  #default(option: Option, siblings: Values): unknown {
    const given = option.default;
    if (given === undefined) return option.list ? [] : undefined;
    const scope = this.#scope(siblings, undefined);
    const texts = typeof given === "string" ? [given] : "text" in given ? [given.text(scope)] : given;
    const values = texts.map((text) => option.kind.parse(text, scope));
    return option.list ? values.flat() : values[0];
  }

  /** Repeated items add to a list; of any other option the last one holds. */
  #written(option: Option, items: readonly RawItem[], siblings: Values): unknown {
    const all: unknown[] = [];
    let last: unknown;
    for (const item of items) {
      const values = this.#parse(option, item, siblings);
      if (!values) continue;
      if (option.list) for (const value of values.flat()) all.push(value);
      last = option.list ? all : values[0];
      this.#announce(option, item, last, siblings);
    }
    return last;
  }

  #parse(option: Option, item: RawItem, siblings: Values): unknown[] | undefined {
    const values: unknown[] = [];
    const scope = this.#scope(siblings, item);
    let failed = false;
    const attempt = (step: () => void): void => {
      try {
        step();
      } catch (error) {
        failed = true;
        this.faulty.add(siblings);
        if (!(error instanceof UnusableEntry)) this.#findings.caught(item, `${item.section}.${item.option}`, error);
      }
    };
    attempt(() => {
      for (const text of textsOf(option, item)) attempt(() => values.push(option.kind.parse(text, scope)));
    });
    return failed ? undefined : values;
  }

  #announce(option: Option, item: RawItem, value: unknown, siblings: Values): void {
    if (option.noEffect) {
      const cause = `${item.section}.${item.option} has no effect here, as ${option.noEffect}`;
      this.#findings.add(item, { severity: "notice", cause, fix: "it can be removed" });
    }
    if (!option.unbuilt || (option.unbuilt === "error" && value === this.#default(option, siblings))) return;
    this.#findings.unbuilt(item, `${item.section}.${item.option}`, option.unbuilt);
  }

  #scope(siblings: Values, at: Position | undefined): Scope {
    return {
      host: this.#host,
      siblings,
      setting: (section, option) => this.entry(section)?.[option],
      written: (section, id, option) =>
        this.#drafts
          .get(section)
          ?.get(id)
          ?.findLast((item) => item.option === option)?.values[0],
      has: (section, id) => this.#drafts.get(section)?.has(id) ?? false,
      expect: (section, id) => void this.#find(section, id),
      entry: (section, id) => {
        const values = this.entry(section, id === undefined ? undefined : this.#find(section, id));
        // A module does nothing until it is attached, so that is where its state is told.
        const unbuilt = section.startsWith("mod-") && sectionNamed(section).unbuilt;
        if (unbuilt) this.#findings.unbuilt(at, section, unbuilt);
        if (!values) throw new UnusableEntry();
        return values;
      },
    };
  }

  #find(section: string, written: string): string {
    const id = canonicalId(sectionNamed(section), written);
    const defined = this.#drafts.get(section) ?? new Map<string, Draft>();
    if (defined.has(id) || (section === "template" && id === "default")) return id;
    const suggestion = defined.size <= MAX_SUGGESTION_IDS ? didYouMean(id, defined.keys()) : undefined;
    throw new InputError({
      cause: `there is no ${section} ${quote(written)}`,
      fix: suggestion ?? `define it under "${section}:"`,
    });
  }
}

function sectionNamed(name: string): Section {
  const section = ALL_SECTIONS.get(name);
  if (!section) throw new Error(`section ${name} is not declared`);
  return section;
}

function textsOf(option: Option, { section, id, values }: RawItem): readonly string[] {
  if (option.list) {
    const texts = values.filter((text) => text !== "");
    // A zone empties a list to undo its template's. In a rule, an empty list would quietly match everyone.
    if (texts.length > 0 || id === undefined || section === "zone" || section === "template") return texts;
    throw new InputError({ cause: "the list is empty", fix: "give it a value, or remove the line" });
  }
  if (values.length > 1) throw new InputError({ cause: "it takes one value, not a list", fix: "keep one" });
  const text = values[0] ?? "";
  return text === "" && option.default === undefined ? [] : [text];
}
