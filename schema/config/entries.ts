import { InputError } from "../../engine/problem.ts";
import type { Host, Option, Section } from "./declaration.ts";
import type { Draft, Drafts } from "./drafts.ts";
import type { Findings } from "./findings.ts";
import type { RawItem } from "./raw-item.ts";
import { type ConfigReader, DraftScope, UnusableEntry } from "./scope.ts";
import { sectionNamed } from "./sections.ts";
import { quote } from "./wording.ts";

export type Values = Record<string, unknown>;

/** Turns drafts into values. Entries are read on demand, so a reference may come before its definition. */
export class EntryReader {
  /** Entries with a value that could not be read. Rules that span options have nothing to say of them. */
  readonly faulty = new Set<Values>();
  readonly #drafts: Drafts;
  readonly #reader: ConfigReader;
  readonly #findings: Findings;
  readonly #zoneLists = new Map<string, unknown>();
  readonly #read = new Map<Draft | string, Values | undefined>();

  constructor(drafts: Drafts, host: Host, findings: Findings) {
    this.#drafts = drafts;
    this.#reader = { host, drafts, entry: (section, id) => this.entry(section, id) };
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

  /** Sets only the options that the draft writes, on a zone that already has its template's. */
  override(zone: Values, { options }: Section, draft: Draft): void {
    for (const item of draft) {
      const name = item.option;
      const option = options[name];
      const value = this.#zoneValue(option, item, zone);
      if (value === undefined && this.faulty.has(zone)) continue;
      const repeated = option.list && draft.find((other) => other.option === name) !== item;
      zone[name] = repeated ? [...(zone[name] as unknown[]), ...(value as unknown[])] : value;
    }
  }

  /** Zones repeat the same few lists, so each is read once and shared. */
  #zoneValue(option: Option, item: RawItem, zone: Values): unknown {
    if (!option.list) return this.#written(option, [item], zone);
    const text = `${item.option}\0${item.values.join("\0")}`;
    const value = this.#zoneLists.get(text) ?? this.#written(option, [item], zone);
    this.#zoneLists.set(text, value);
    return value;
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
    const scope = new DraftScope(this.#reader, siblings);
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
      if (option.noEffect) this.#noteNoEffect(item, option.noEffect);
    }
    return last;
  }

  /** Undefined when any value is refused. Each refusal is reported. */
  #parse(option: Option, item: RawItem, siblings: Values): unknown[] | undefined {
    const misfit = misfitOf(option, item);
    if (misfit) {
      this.#refuse(item, siblings, misfit);
      return undefined;
    }
    const scope = new DraftScope(this.#reader, siblings);
    const texts = textsOf(option, item);
    const values: unknown[] = [];
    for (const text of texts) {
      try {
        values.push(option.kind.parse(text, scope));
      } catch (error) {
        this.#refuse(item, siblings, error);
      }
    }
    return values.length === texts.length ? values : undefined;
  }

  #refuse(item: RawItem, entry: Values, error: unknown): void {
    this.faulty.add(entry);
    if (!(error instanceof UnusableEntry)) this.#findings.caught(item, `${item.section}.${item.option}`, error);
  }

  #noteNoEffect(item: RawItem, reason: string): void {
    const cause = `${item.section}.${item.option} has no effect here, as ${reason}`;
    this.#findings.add(item, { severity: "notice", cause, fix: "it can be removed" });
  }
}

/** What is wrong with the values whatever their kind, if anything. */
function misfitOf(option: Option, { section, id, values }: RawItem): InputError | undefined {
  if (values.some((text) => text.includes("\ufffd"))) {
    return new InputError({ cause: "the value is in an unknown encoding", fix: "save the file as UTF-8" });
  }
  if (values.some((text) => /^[“”„‘’]/.test(text))) {
    return new InputError({ cause: "the value begins with a curly quote", fix: 'quote values with "' });
  }
  if (!option.list) {
    return values.length > 1 ? new InputError({ cause: "it takes one value, not a list", fix: "keep one" }) : undefined;
  }
  // A zone empties a list to undo its template's. In a rule, an empty list would quietly match everyone.
  if (option.takesEmpty || values.some(Boolean) || id === undefined || section === "zone" || section === "template")
    return undefined;
  return new InputError({ cause: "the list is empty", fix: "give it a value, or remove the line" });
}

/** An empty value unsets an option, unless it has a default: then it is the empty text, as in "version:". */
function textsOf(option: Option, { values }: RawItem): readonly string[] {
  if (option.takesEmpty) return values.length > 0 ? values : [""];
  if (option.list) return values.filter(Boolean);
  if (values[0]) return values;
  return option.default === undefined ? [] : [""];
}
