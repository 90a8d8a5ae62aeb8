import { canonicalText } from "../../../engine/name.ts";
import type { Config } from "../config.ts";
import type { Report } from "../declaration.ts";
import type { Provider } from "../options/providers.ts";
import { isWebUrl, UNUSABLE_URL } from "../options/providers.ts";
import { unsafeEdgeUrl } from "./edge.ts";

/** The options that belong to each type, the required one first. */
const OWN_OPTIONS = {
  directory: ["path"],
  sql: ["url", "password-file", "password-env"],
  plugin: ["file"],
  edge: ["url", "token-file"],
} as const;

export function checkProviders(config: Config, report: Report): void {
  for (const source of config.provider.values()) {
    checkProvider(source, report);
    if (source.type === "edge") checkMirror(source, config, report);
  }
  for (const template of config.template.values()) {
    if (template.alias.length === 0) continue;
    report(template, "alias", { cause: "an alias belongs to one zone", fix: "move it to that zone's entry" });
  }
  const taken = new Set<string>();
  for (const zone of config.zone.values()) {
    for (const name of zone.alias.map(canonicalText)) {
      if (config.zone.has(name) || taken.has(name)) {
        report(zone, "alias", { cause: `${name} is a zone or an alias already`, fix: "remove one of the two" });
      }
      taken.add(name);
    }
  }
}

function checkProvider(source: Provider, report: Report): void {
  const article = source.type === "edge" ? "an" : "a";
  const own: readonly (keyof Provider)[] = OWN_OPTIONS[source.type] ?? [];
  if (own.length > 0 && source[own[0]] === undefined) {
    report(source, "type", {
      cause: `${article} ${source.type} provider has no ${own[0]}`,
      fix: `add "${own[0]}:" to the entry`,
    });
  }
  if (source.type === "sql" && isWebUrl(source.url ?? "")) report(source, "url", UNUSABLE_URL);
  for (const name of new Set(Object.values(OWN_OPTIONS).flat())) {
    if (own.includes(name) || source[name] === undefined) continue;
    report(source, name, {
      cause: `${name} is not for ${article} ${source.type} provider`,
      fix: "remove it, or change the type",
    });
  }
  if (source["password-file"] !== undefined && source["password-env"] !== undefined) {
    report(source, "password-env", { cause: "the password has two sources", fix: "keep one of them" });
  }
}

function checkMirror(source: Provider, config: Config, report: Report): void {
  if (config.edge.url !== undefined) {
    const cause = "a gateway that mirrors an edge cannot have an edge section too, or it would publish the copies";
    report(source, "type", { cause, fix: "remove that section, or publish from another gateway" });
  }
  if (source.url === undefined) return;
  if (!isWebUrl(source.url))
    return report(source, "url", { cause: "this is not a Worker's URL", fix: "write https://HOST" });
  const fault = unsafeEdgeUrl(source.url, "read");
  if (fault) report(source, "url", fault);
}
