import { InputError } from "../../../engine/problem.ts";
import { type Derived, derived, type Kind, type Option, option } from "../declaration.ts";

/** The option that names an entry. */
export const id: Option<string> = option(
  { syntax: "text", parse: (text) => text },
  { required: true, doc: "The name that other options use for this entry." },
);

/** The id of an entry, which becomes the entry itself. */
export function reference<Entry>(section: string): Kind<Entry> {
  return {
    syntax: `${section} id`,
    parse(text, scope) {
      if (text === "")
        throw new InputError({ cause: "the id is missing", fix: `name a ${section}, or remove the line` });
      return scope.entry(section, text) as Entry;
    },
  };
}

/** A reference whose default is `ALL_DEFAULTS`: an entry with the id "" and nothing set. "default" names that too. */
export function referenceOrDefaults<Entry>(section: string): Kind<Entry> {
  return {
    syntax: `${section} id`,
    parse(text, scope) {
      const isBuiltIn = text === "" || (text === "default" && !scope.has(section, text));
      return scope.entry(section, isBuiltIn ? undefined : text) as Entry;
    },
  };
}

export const ALL_DEFAULTS: Derived = derived("one with every default", () => "");

/** Stays an id, for `zoneFromTemplate`. */
export const templateId: Kind<string> = {
  syntax: "template id",
  parse: (text, scope) => scope.expect("template", text),
};
