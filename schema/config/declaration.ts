import type { Problem } from "../../engine/problem.ts";
import type { RawItem } from "./raw-item.ts";

/** What a config needs to know of the machine. */
export interface Host {
  /** The absolute directory of the main config file. */
  readonly directory: string;
  readonly hostname: string;
  readonly version: string;
  readonly cpus: number;
  readonly openFileLimit: number;
  /** Undefined when there is no such network device. */
  addressesOf(device: string): readonly string[] | undefined;
}

/** The rest of the config, as seen while one value is read. */
export interface Scope {
  readonly host: Host;
  /** The options of the same entry that are declared before this one. */
  readonly siblings: Readonly<Record<string, unknown>>;
  /** The value of an option in a section without entries. */
  setting(section: string, option: string): unknown;
  written(section: string, id: string, option: string): string | undefined;
  has(section: string, id: string): boolean;
  /** The canonical form of an id. Throws unless its entry is defined. */
  expect(section: string, id: string): string;
  /** The entry with this id. With no id, one made of the section's defaults. */
  entry(section: string, id?: string): unknown;
}

/** A type of value. `parse` throws an InputError, which must not quote a secret. */
export interface Kind<T> {
  /** How the reference page writes it. */
  readonly syntax: string;
  parse(text: string, scope: Scope): T;
  /** For the JSON Schema: all that it takes, in lower case, or else a regular expression for an amount. */
  readonly words?: readonly string[];
  readonly pattern?: string;
  /** For ids that have several spellings: the one that keys the section's map. */
  canonical?(text: string): string;
}

/** A default that depends on the host or on other options. */
export interface Derived {
  readonly describe: string;
  text(scope: Scope): string;
}

/** An earlier name, "option" or "section.option". A name in `zone` counts in `template` too. */
export type OldName = string | { readonly name: string; rewrite(old: RawItem): RawItem[] };

interface Traits {
  readonly doc: string;
  readonly default?: string | readonly string[] | Derived;
  /** For the reference page: what holds when the option has no value. */
  readonly unset?: string;
  readonly required?: true;
  /** An empty value means something, and is parsed like any other. */
  readonly takesEmpty?: true;
  readonly formerly?: readonly OldName[];
  /** Why the option changes nothing in this server. */
  readonly noEffect?: string;
}

export interface Option<T = unknown> extends Traits {
  readonly kind: Kind<unknown>;
  readonly list: boolean;
  /** Never set: it carries the static type. */
  readonly value?: [T];
}

export type Options = Readonly<Record<string, Option>>;

export interface Section<O extends Options = Options, Key extends string | undefined = string | undefined> {
  readonly doc: string;
  /** The option that names an entry. Undefined in a section without entries. */
  readonly key: Key;
  readonly options: O;
  readonly formerly?: string;
}

/** The checked values of a section, or of one of its entries. */
export type ValuesOf<S extends { options: unknown }> = {
  readonly [Name in keyof S["options"]]: S["options"][Name] extends Option<infer T> ? T : never;
};

/** Places a problem at the line that sets `option` for `entry`, or else at the entry. */
export type Report = <Entry extends object>(
  entry: Entry,
  option: keyof Entry & string,
  problem: Pick<Problem, "cause" | "fix"> & Partial<Pick<Problem, "severity">>,
) => void;

type AlwaysSet = { default: unknown } | { required: true };

export function option<T>(kind: Kind<T>, traits: Traits & AlwaysSet): Option<T>;
export function option<T>(kind: Kind<T>, traits: Traits): Option<T | undefined>;
export function option(kind: Kind<unknown>, traits: Traits): Option {
  return { ...traits, kind, list: false };
}

/** An option with any number of values. One text may stand for several, as a group of remotes does. */
export function list<T>(kind: Kind<T>, traits: Traits): Option<readonly (T extends readonly (infer U)[] ? U : T)[]> {
  return { ...traits, kind, list: true };
}

export function derived(describe: string, text: (scope: Scope) => string): Derived {
  return { describe, text };
}

export function sameAs(sibling: string): Derived {
  return derived(`as \`${sibling}\``, (scope) => String(scope.siblings[sibling]));
}

/** A section that is one set of options. */
export function settings<O extends Options>(section: Omit<Section<O>, "key">): Section<O, undefined> {
  return { ...section, key: undefined };
}

/** A section that is a list of entries, each named by its first option. */
export function entries<O extends Options>(section: Omit<Section<O>, "key">): Section<O, string> {
  return { ...section, key: Object.keys(section.options)[0] };
}
