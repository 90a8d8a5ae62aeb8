import { entries, option, type Section, settings } from "./declaration.ts";
import * as access from "./options/access.ts";
import * as answerModules from "./options/answer-modules.ts";
import * as catalogs from "./options/catalogs.ts";
import * as control from "./options/control.ts";
import * as derived from "./options/derived.ts";
import * as dnssec from "./options/dnssec.ts";
import * as edge from "./options/edge.ts";
import * as journal from "./options/journal.ts";
import * as listeners from "./options/listeners.ts";
import * as modules from "./options/modules.ts";
import * as plugins from "./options/plugins.ts";
import * as providers from "./options/providers.ts";
import * as resolvers from "./options/resolvers.ts";
import * as service from "./options/service.ts";
import * as serving from "./options/serving.ts";
import * as statistics from "./options/statistics.ts";
import * as trafficModules from "./options/traffic-modules.ts";
import * as transfers from "./options/transfers.ts";
import * as xdp from "./options/xdp.ts";
import * as zoneChecks from "./options/zone-checks.ts";
import * as zones from "./options/zones.ts";
import { id, templateId } from "./values/references.ts";
import { domainName } from "./values/scalars.ts";

/**
 * Each feature area exports what it has of: `sections` of its own, and its share of the options of `server`,
 * `database`, `zone` and `template`.
 */
const AREAS = [
  serving,
  xdp,
  zones,
  edge,
  listeners,
  service,
  statistics,
  control,
  access,
  transfers,
  journal,
  catalogs,
  derived,
  dnssec,
  zoneChecks,
  resolvers,
  providers,
  plugins,
  modules,
  answerModules,
  trafficModules,
] as const;

type Share<Area, Part extends string> = Area extends Record<Part, infer Declared> ? Declared : unknown;
type Gathered<Areas, Part extends string> = Areas extends readonly [infer First, ...infer Rest]
  ? Share<First, Part> & Gathered<Rest, Part>
  : unknown;

function gather<Part extends string>(part: Part): Gathered<typeof AREAS, Part> {
  return Object.assign({}, ...AREAS.map((area) => Reflect.get(area, part)));
}

export const SECTIONS = {
  server: settings({ doc: "The gateway as a whole.", options: gather("server") }),
  zone: entries({
    doc: "The zones that are served.",
    options: {
      domain: option(domainName, { required: true, doc: "The zone's name." }),
      template: option(templateId, { unset: "`default`, if there is one", doc: "Supplies the options not set here." }),
      ...gather("zone"),
    },
  }),
  template: entries({
    doc: "Settings shared by zones. A template takes every `zone` option but `domain` and `template`.",
    options: { id, ...gather("template"), ...gather("zone") },
  }),
  database: settings({ doc: "Where the gateway keeps its state.", options: gather("database") }),
  ...gather("sections"),
};

export const ALL_SECTIONS: ReadonlyMap<string, Section> = new Map(Object.entries<Section>(SECTIONS));

const RENAMED = new Map([...ALL_SECTIONS].map(([name, { formerly }]) => [formerly, name]));

export function sectionNamed(name: string): Section {
  const section = ALL_SECTIONS.get(name);
  if (!section) throw new Error(`section ${name} is not declared`);
  return section;
}

/** Today's name of a section. */
export function currentName(section: string): string {
  return RENAMED.get(section) ?? section;
}
