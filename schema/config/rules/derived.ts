import { canonicalText, isBelow } from "../../../engine/name.ts";
import type { Config, ZoneConfig } from "../config.ts";
import type { Report } from "../declaration.ts";
import { isCatalog } from "../options/catalogs.ts";
import { dependsOnItself, isDerived, isReverseZone } from "../options/derived.ts";

type Settings = Pick<ZoneConfig, "include-from" | "reverse-generate" | "journal-content">;

const optionOf = (zone: Settings) => (zone["include-from"].length > 0 ? "include-from" : "reverse-generate");

export function checkDerived(config: Config, report: Report): void {
  for (const zone of config.zone.values()) {
    if (!isDerived(zone)) continue;
    const option = optionOf(zone);
    const refuse = (cause: string, fix: string): void => report(zone, option, { cause, fix });
    const stranger = zone["include-from"].find((name) => !isBelow(name, zone.domain));
    if (stranger) refuse(`${canonicalText(stranger)} is not below this zone`, "name only its subzones");
    if (zone["reverse-generate"].length > 0 && !isReverseZone(zone.domain))
      refuse("reverse-generate is for a zone under in-addr.arpa or ip6.arpa", "set it on the reverse zone");
    if (isCatalog(zone)) refuse("a catalog cannot be derived", `remove ${option}`);
    checkJournal(zone, report);
    if (dependsOnItself(canonicalText(zone.domain), (name) => config.zone.get(name)))
      refuse("the zone is derived from itself", "break the circle");
  }
  for (const { type, template = "default" } of config.provider.values())
    checkTemplate(config.template.get(template), type === "directory", report);
  for (const zone of config.zone.values()) {
    for (const id of zone["catalog-template"])
      checkTemplate(config.template.get(id), zone["catalog-provider"] === undefined, report);
  }
}

function checkTemplate(template: Settings | undefined, isForFiles: boolean, report: Report): void {
  if (template === undefined || !isDerived(template)) return;
  if (isForFiles) return checkJournal(template, report);
  const cause = "a zone that is kept in a database, a plugin or the edge cannot be derived";
  report(template, optionOf(template), { cause, fix: "give the derived zone an entry of its own" });
}

function checkJournal(zone: Settings, report: Report): void {
  if (zone["journal-content"] !== "none") return;
  const cause = `${optionOf(zone)} keeps the zone's serial in the journal`;
  report(zone, optionOf(zone), { cause, fix: 'set "journal-content: all"' });
}
