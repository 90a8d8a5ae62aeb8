import { InputError } from "../../../engine/problem.ts";
import { type Kind, list, type Section, type ValuesOf } from "../declaration.ts";
import { didYouMean, quote } from "../wording.ts";
import { sections as answerModules } from "./answer-modules.ts";
import type { ModulePlugin } from "./plugins.ts";
import { sections as trafficModules } from "./traffic-modules.ts";

const MODULES = { ...answerModules, ...trafficModules };
type Modules = typeof MODULES;

/** A module attached to a zone or to the server. `options.id` is "" when it runs on its defaults. */
export type ModuleUse =
  | {
      [Name in keyof Modules]: { readonly name: Name; readonly options: ValuesOf<Modules[Name]> };
    }[keyof Modules]
  | { readonly name: "plugin"; readonly options: ModulePlugin };

/** As a `module` list writes it. */
export function moduleName({ name, options: { id } }: ModuleUse): string {
  if (name === "plugin") return id;
  return id ? `${name}/${id}` : name;
}

const moduleUse: Kind<ModuleUse> = {
  syntax: "mod-name[/id]",
  parse(value, scope) {
    const [, written, id] = /^([^/]*)(?:\/(.*))?$/s.exec(value) ?? [];
    const known = Object.entries<Section>(MODULES).find(
      ([name, { formerly }]) => name === written || formerly === written,
    );
    if (!known && scope.has("module", value))
      return { name: "plugin", options: scope.entry("module", value) as ModulePlugin };
    if (!known) {
      const fix =
        didYouMean(written.replace(/^(mod-)?/, "mod-"), Object.keys(MODULES)) ??
        "see docs/configuration.md for the modules";
      throw new InputError({ cause: `there is no module ${quote(written)}`, fix });
    }
    const [name, { options }] = known;
    const needsEntry = Object.values(options).some((declared) => declared.required && declared !== options.id);
    if (!id && needsEntry) {
      throw new InputError({ cause: `${name} needs settings`, fix: `add a ${name} section and write ${name}/ID here` });
    }
    return { name, options: scope.entry(name, id || undefined) } as ModuleUse;
  },
};

export const template = {
  "global-module": list(moduleUse, { doc: "Modules that see every query, in order. Only in the `default` template." }),
};

export const zone = {
  module: list(moduleUse, { doc: "Modules that see the zone's queries, in order." }),
};
