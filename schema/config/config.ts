import { lowerName, type Name } from "../../engine/name.ts";
import { InputError } from "../../engine/problem.ts";
import type { ValuesOf } from "./declaration.ts";
import type { KnotPlaces } from "./knot-places.ts";
import { sourcesFitting } from "./options/derived.ts";
import type { SECTIONS } from "./sections.ts";
import { zoneFilePath } from "./values/paths.ts";
import { quote } from "./wording.ts";

export type { Acl, Remote, TsigKey } from "./options/access.ts";
export type { Keystore, Policy } from "./options/dnssec.ts";
export type { Provider } from "./options/providers.ts";
export type { Resolver } from "./options/resolvers.ts";
export type { Endpoint } from "./values/network.ts";

type Sections = typeof SECTIONS;

/**
 * A checked config: plain data, keyed by option name, with defaults applied and references resolved. Sections with
 * entries are maps in file order; zones and keys are under the `canonicalText` of their names. There is always a
 * template `default`.
 */
export type Config = {
  readonly [Name in keyof Sections]: Sections[Name]["key"] extends string
    ? ReadonlyMap<string, ValuesOf<Sections[Name]>>
    : ValuesOf<Sections[Name]>;
} & { readonly knotPlaces: KnotPlaces };

export type ZoneConfig = ValuesOf<Sections["zone"]> & {
  /** The zone was found in a provider's folder, and is there for as long as its file is. */
  readonly isDeclaredByFile?: boolean;
  /** The zone is a copy of the edge's, and nothing here may change its records. */
  readonly isMirrored?: boolean;
};

/** The settings of a zone that the config does not list, such as a catalog member. */
export function zoneFromTemplate(config: Pick<Config, "template">, domain: Name, templateId = "default"): ZoneConfig {
  const template = config.template.get(templateId);
  if (!template)
    throw new InputError({ cause: `there is no template ${quote(templateId)}`, fix: "add it to the config" });
  const { id, "global-module": _, ...shared } = template;
  const name = lowerName(domain);
  const file = zoneFilePath(shared.storage, shared.file, name);
  return { domain: name, template: id, ...shared, ...sourcesFitting(name, shared), file };
}
