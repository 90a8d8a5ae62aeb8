import { InputError } from "../../../../engine/problem.ts";
import { quote } from "../../../../schema/config/wording.ts";
import type { Element } from "./xml.ts";

const MAX_INT = 2 ** 31 - 1;

export function childrenOf(element: Element | undefined, tag: string): Element[] {
  return element?.children.filter((child) => child.tag.toLowerCase() === tag.toLowerCase()) ?? [];
}

/** The values of `<System>`, or the properties of one part. It remembers which were asked for. */
export class Settings {
  /** For messages. */
  readonly title: string;
  readonly #values: readonly (readonly [name: string, value: string])[];
  readonly #asked = new Set<string>();

  constructor(title: string, values: readonly (readonly [name: string, value: string])[]) {
    this.title = title;
    this.#values = values;
  }

  get unasked(): string[] {
    return this.#values.flatMap(([name]) => (this.#asked.has(name.toLowerCase()) ? [] : name));
  }

  all(name: string): string[] {
    this.#asked.add(name.toLowerCase());
    return this.#values.flatMap(([key, value]) => (key.toLowerCase() === name.toLowerCase() && value ? value : []));
  }

  /** Those of `names` that are set. */
  present(...names: string[]): string[] {
    return names.filter((name) => this.all(name).length > 0);
  }

  text(name: string): string | undefined {
    return this.all(name).at(-1);
  }

  required(name: string): string {
    const value = this.text(name);
    if (value !== undefined) return value;
    throw new InputError({ cause: `${this.title} has no ${name}`, fix: "add it" });
  }

  numbers(name: string, highest = MAX_INT): number[] {
    return this.all(name).map((value) => {
      if (/^\+?\d+$/.test(value) && Number(value) <= highest) return Number(value);
      throw this.#refusal(name, value, `write a whole number up to ${highest}`);
    });
  }

  number(name: string, highest?: number): number | undefined {
    return this.numbers(name, highest).at(-1);
  }

  /** In lower case. */
  choice(name: string, ...choices: string[]): string | undefined {
    const value = this.text(name);
    if (value === undefined || choices.includes(value.toLowerCase())) return value?.toLowerCase();
    throw this.#refusal(name, value, `write ${choices.join(" or ")}`);
  }

  flag(name: string): boolean {
    return this.choice(name, "true", "false") === "true";
  }

  #refusal(name: string, value: string, fix: string): InputError {
    return new InputError({ cause: `${name} of ${this.title} is ${quote(value)}`, fix });
  }
}

/** A zone provider, a resolver or a plugin. */
export class Part extends Settings {
  readonly name: string;
  readonly className: string;

  constructor(element: Element) {
    const name = childrenOf(element, "Name")[0]?.text ?? "";
    const properties = childrenOf(element, "Properties").flatMap((group) => childrenOf(group, "Property"));
    super(
      `${element.tag} ${quote(name)}`,
      properties.map((property) => [property.name?.trim() ?? "", property.text]),
    );
    this.name = name;
    this.className = childrenOf(element, "Class")[0]?.text ?? "";
  }

  /** Whether it is Eagle's own class of that name. */
  is(shortName: string): boolean {
    return this.className.startsWith("se.unlogic.eagledns.") && this.className.endsWith(`.${shortName}`);
  }
}
