import { canonicalText } from "../../../engine/name.ts";
import type { Config, ZoneConfig } from "../config.ts";
import { list, option, type Report } from "../declaration.ts";
import { path } from "../values/paths.ts";
import { templateId } from "../values/references.ts";
import { choice, domainName, size, text } from "../values/scalars.ts";
import { NO_MAP_SIZE } from "./journal.ts";

export const database = {
  "catalog-db": option(path("database.storage"), {
    default: "catalog",
    unbuilt: "notice",
    doc: "The directory of the list of catalog members.",
  }),
  "catalog-db-max-size": option(size(), { noEffect: NO_MAP_SIZE, doc: "The LMDB map size of that list." }),
};

export const zone = {
  "catalog-role": option(choice(["none", "interpret", "generate", "member"]), {
    default: "none",
    unbuilt: "error",
    doc: "Whether the zone is a catalog to follow, a catalog to produce, or listed in one (RFC 9432).",
  }),
  "catalog-template": list(templateId, {
    unbuilt: "notice",
    doc: "Templates for a followed catalog's members: the one named by a member's group, or else the first.",
  }),
  "catalog-zone": option(domainName, { unbuilt: "notice", doc: "The produced catalog that lists this member." }),
  "catalog-group": option(text, { unbuilt: "notice", doc: "The member's group in that catalog." }),
};

export function isCatalog(zone: Pick<ZoneConfig, "catalog-role">): boolean {
  return zone["catalog-role"] === "interpret" || zone["catalog-role"] === "generate";
}

export function check(config: Config, report: Report): void {
  for (const zone of config.zone.values()) {
    const role = zone["catalog-role"];
    const catalog = zone["catalog-zone"];
    if ((role === "interpret") !== zone["catalog-template"].length > 0) {
      const cause = '"catalog-role: interpret" and catalog-template go together';
      report(zone, role === "interpret" ? "catalog-role" : "catalog-template", { cause, fix: "set both or neither" });
    }
    if ((role === "member") !== (catalog !== undefined)) {
      const cause = '"catalog-role: member" and catalog-zone go together';
      report(zone, catalog ? "catalog-zone" : "catalog-role", { cause, fix: "set both or neither" });
    } else if (catalog && config.zone.get(canonicalText(catalog))?.["catalog-role"] !== "generate") {
      const cause = `${canonicalText(catalog)} is not a generated catalog`;
      report(zone, "catalog-zone", { cause, fix: 'add that zone with "catalog-role: generate"' });
    }
    for (const id of zone["catalog-template"]) {
      const memberRole = config.template.get(id)?.["catalog-role"];
      if (memberRole !== "interpret" && memberRole !== "generate") continue;
      const fix = "take catalog-role out of the members' template";
      report(zone, "catalog-template", { cause: "a catalog's members cannot be catalogs", fix });
    }
  }
}
