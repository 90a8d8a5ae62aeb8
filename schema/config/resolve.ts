import type { Name } from "../../engine/name.ts";
import type { Problem } from "../../engine/problem.ts";
import type { Config } from "./config.ts";
import type { Host, Report } from "./declaration.ts";
import { type Draft, draftsOf } from "./drafts.ts";
import { EntryReader, type Values } from "./entries.ts";
import { Findings } from "./findings.ts";
import { knotPlaces } from "./knot-places.ts";
import { distinctListeners } from "./options/serving.ts";
import type { RawItem } from "./raw-item.ts";
import { checkAccess } from "./rules/access.ts";
import { checkCatalogs } from "./rules/catalogs.ts";
import { checkDerived } from "./rules/derived.ts";
import { checkEdge } from "./rules/edge.ts";
import { checkAnswerModules, checkModules, checkTrafficModules } from "./rules/modules.ts";
import { checkProviders } from "./rules/providers.ts";
import { checkResolvers } from "./rules/resolvers.ts";
import { checkControl, checkListeners, checkXdp } from "./rules/server.ts";
import { checkDnssec, checkJournal, checkTransfers, checkZoneChecks } from "./rules/zones.ts";
import { ALL_SECTIONS, SECTIONS } from "./sections.ts";
import { zoneFilePath } from "./values/paths.ts";

/** The rules that span options. */
const RULES = [
  checkEdge,
  checkListeners,
  checkXdp,
  checkControl,
  checkAccess,
  checkTransfers,
  checkJournal,
  checkCatalogs,
  checkDerived,
  checkDnssec,
  checkZoneChecks,
  checkResolvers,
  checkProviders,
  checkModules,
  checkAnswerModules,
  checkTrafficModules,
];

export interface ConfigResult {
  /** Undefined when any problem is an error. */
  readonly config: Config | undefined;
  readonly problems: Problem[];
}

/** The second stage of reading a config: raw items to checked values. */
export function resolveConfig(items: readonly RawItem[], host: Host): ConfigResult {
  const findings = new Findings();
  const drafts = draftsOf(items, findings);
  const reader = new EntryReader(drafts, host, findings);
  const readZone = zoneReader(reader);
  const origins = new Map<object, Draft>();
  const sections: Record<string, unknown> = {};

  for (const [name, { key }] of ALL_SECTIONS) {
    const entries = new Map<string, Values | undefined>();
    if (name === "template") entries.set("default", reader.entry(name, "default"));
    for (const [id, draft] of drafts.get(name) ?? []) {
      const values = name === "zone" ? readZone(draft) : reader.entry(name, id);
      if (!values) continue;
      entries.set(id, values);
      origins.set(values, draft);
    }
    sections[name] = key === undefined ? reader.entry(name) : entries;
  }

  const config = sections as Config;
  const report: Report = (entry, option, remark) => {
    if (reader.faulty.has(entry as Values)) return;
    const own = origins.get(entry) ?? [];
    const inherited =
      "domain" in entry && "template" in entry ? drafts.get("template")?.get(String(entry.template)) : undefined;
    const setsOption = (item: RawItem): boolean => item.option === option;
    findings.add(own.findLast(setsOption) ?? inherited?.findLast(setsOption) ?? own[0], remark);
  };
  for (const check of RULES) check(config, report);

  if (findings.hasErrors) return { config: undefined, problems: findings.problems };
  const listen = distinctListeners([
    ...config.server.listen,
    ...config.xdp.listen.map(({ host, port }) => ({ host, port })),
  ]);
  const listenQuic = distinctListeners([
    ...config.server["listen-quic"],
    ...(config.xdp.quic ? config.xdp.listen.map(({ host }) => ({ host, port: config.xdp["quic-port"] })) : []),
  ]);
  const derived = {
    server: { ...config.server, listen, "listen-quic": listenQuic },
    knotPlaces: knotPlaces(items, config.database),
  };
  return { config: { ...config, ...derived }, problems: findings.problems };
}

/** A zone starts as a shallow copy of its template, so lists and policies are read once and shared. */
function zoneReader(reader: EntryReader): (draft: Draft) => Values | undefined {
  const starts = new Map<string, Values>();
  return (draft) => {
    const id = draft.findLast((item) => item.option === "template")?.values[0] || "default";
    const template = reader.entry("template", id) ?? {};
    if (!starts.has(id)) {
      const shared = Object.keys(SECTIONS.zone.options).map((name) => [name, template[name]]);
      starts.set(id, Object.fromEntries(shared));
    }
    const zone = { ...starts.get(id) };
    reader.override(zone, SECTIONS.zone, draft);
    if (zone.domain === undefined) return undefined;
    if (reader.faulty.has(template)) reader.faulty.add(zone);
    zone.template = id;
    zone.file = zoneFilePath(zone.storage as string, zone.file as string, zone.domain as Name);
    return zone;
  };
}
