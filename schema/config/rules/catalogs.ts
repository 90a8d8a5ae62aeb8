import { canonicalText } from "../../../engine/name.ts";
import type { Config, ZoneConfig } from "../config.ts";
import type { Report } from "../declaration.ts";
import { isCatalog } from "../options/catalogs.ts";

export function checkCatalogs(config: Config, report: Report): void {
  for (const zone of config.zone.values()) {
    const follows = zone["catalog-role"] === "interpret";
    if (follows !== zone["catalog-template"].length > 0) {
      const cause = '"catalog-role: interpret" and catalog-template go together';
      report(zone, follows ? "catalog-role" : "catalog-template", { cause, fix: "set both or neither" });
    }
    const replica = zone["catalog-provider"];
    if (replica !== undefined && !(follows && config.provider.get(replica)?.type === "sql")) {
      const cause = "catalog-provider replicates a followed catalog into a database";
      report(zone, "catalog-provider", { cause, fix: 'set "catalog-role: interpret", and name a sql provider' });
    }
    if (zone["catalog-role"] === "generate" && zone.master.length > 0) {
      report(zone, "master", { cause: "a generated catalog has no primary", fix: "remove master" });
    }
    checkMembership(zone, config, report);
    for (const id of zone["catalog-template"]) {
      const fix = "take catalog-role out of the members' template";
      if (checkTemplate(id, config, report)) continue;
      report(zone, "catalog-template", { cause: "a catalog's members cannot be catalogs", fix });
    }
  }
  for (const provider of config.provider.values()) {
    if (checkTemplate(provider.template ?? "default", config, report)) continue;
    const fix = "take catalog-role out of the template, and put the catalog in the zone section";
    report(provider, "template", { cause: "a provider's zones cannot be catalogs", fix });
  }
}

/** For a template of zones that the config does not list. False if it would make catalogs of them. */
function checkTemplate(id: string, config: Config, report: Report): boolean {
  const template = config.template.get(id);
  if (template) checkMembership(template, config, report);
  return !template || !isCatalog(template);
}

function checkMembership(
  zone: Pick<ZoneConfig, "catalog-role" | "catalog-zone">,
  config: Config,
  report: Report,
): void {
  const role = zone["catalog-role"];
  const catalog = zone["catalog-zone"];
  // A catalog may take the template that makes members of all other zones.
  if ((role === "member") !== (catalog !== undefined) && role !== "generate") {
    const cause = '"catalog-role: member" and catalog-zone go together';
    report(zone, catalog ? "catalog-zone" : "catalog-role", { cause, fix: "set both or neither" });
  } else if (catalog && config.zone.get(canonicalText(catalog))?.["catalog-role"] !== "generate") {
    const cause = `${canonicalText(catalog)} is not a generated catalog`;
    report(zone, "catalog-zone", { cause, fix: 'add that zone with "catalog-role: generate"' });
  }
}
