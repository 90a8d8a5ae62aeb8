import { InputError } from "../../../engine/problem.ts";
import { entries, type Kind, list, option, type ValuesOf } from "../declaration.ts";
import { path } from "../values/paths.ts";
import { id } from "../values/references.ts";
import { shortTime } from "../values/scalars.ts";

/** The value may be a secret, so it is never quoted. */
const nameAndValue: Kind<string> = {
  syntax: "name=value",
  parse(value) {
    if (/^[^=]+=/.test(value)) return value;
    throw new InputError({ cause: "a plugin's option has no name", fix: 'write it as "name=value"' });
  },
};

export const pluginOptions = list(nameAndValue, { doc: "Settings that are handed to the plugin." });

const code = {
  id,
  file: option(path(), { required: true, doc: "The plugin's ES module." }),
  options: pluginOptions,
};

const module = entries({
  doc: "Query modules of your own. A zone's `module` list names one by its id.",
  options: { ...code, timeout: option(shortTime(), { default: "1s", doc: "How long it may take over a query." }) },
});
export type ModulePlugin = ValuesOf<typeof module>;

export const sections = {
  module,
  plugin: entries({ doc: "Code of your own that starts and stops with the gateway.", options: code }),
};
