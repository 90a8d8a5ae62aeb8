import { canonicalText, isAtOrBelow, isBelow, parseName } from "../../../engine/name.ts";
import type { Config } from "../config.ts";
import type { Report } from "../declaration.ts";
import { isCatalog } from "../options/catalogs.ts";
import { isDerived, sourceNames } from "../options/derived.ts";

const REVERSE_TREES = ["in-addr.arpa", "ip6.arpa"].map((name) => parseName(name));

export function checkDerived(config: Config, report: Report): void {
  for (const zone of config.zone.values()) {
    if (!isDerived(zone)) continue;
    const option = zone["include-from"].length > 0 ? "include-from" : "reverse-generate";
    const refuse = (cause: string, fix: string): void => report(zone, option, { cause, fix });
    const stranger = zone["include-from"].find((name) => !isBelow(name, zone.domain));
    if (stranger) refuse(`${canonicalText(stranger)} is not below this zone`, "name only its subzones");
    if (zone["reverse-generate"].length > 0 && !REVERSE_TREES.some((tree) => isAtOrBelow(zone.domain, tree))) {
      refuse("reverse-generate is for a zone under in-addr.arpa or ip6.arpa", "set it on the reverse zone");
    }
    if (zone.master.length > 0 || isCatalog(zone))
      refuse(`${option} is for a primary zone with a file`, "set it on the primary");
    if (zone["journal-content"] === "none")
      refuse(`${option} keeps the zone's serial in the journal`, 'set "journal-content: all"');
    if (dependsOnItself(canonicalText(zone.domain), config))
      refuse("the zone is derived from itself", "break the circle");
  }
}

function dependsOnItself(name: string, config: Config): boolean {
  const sourcesOf = (other: string): string[] => {
    const zone = config.zone.get(other);
    return zone ? sourceNames(zone) : [];
  };
  const reached = new Set(sourcesOf(name));
  for (const source of reached) for (const further of sourcesOf(source)) reached.add(further);
  return reached.has(name);
}
