import type { Config, ZoneConfig } from "../config/config.ts";
import { isCatalog } from "../config/options/catalogs.ts";
import { type ModuleUse, moduleName } from "../config/options/modules.ts";
import type { Resolver } from "../config/options/resolvers.ts";
import { globalModules } from "../config/rules/modules.ts";
import { isAddressUrl } from "./forwarding.ts";
import { EDGE_PLACE_FIELDS } from "./place.ts";

/** Why a zone must stay on the gateway, to follow "it is not published because", or undefined when it may leave. */
export function whyWithheld(zone: ZoneConfig, config: Config): string | undefined {
  if (zone["edge-publish"] === "off") return "it has edge-publish: off";
  if (isCatalog(zone)) return "it is a catalog zone";
  for (const use of [...globalModules(config), ...zone.module]) {
    const need = needOfGateway(use, zone);
    if (need) return `${moduleName(use)} ${need}`;
  }
  return undefined;
}

/** Undefined for a module that runs at the edge, or that changes none of the zone's answers over HTTPS. */
function needOfGateway({ name, options }: ModuleUse, zone: ZoneConfig): string | undefined {
  switch (name) {
    case "mod-queryacl":
      return "limits who may ask";
    case "mod-onlinesign":
      return "signs with a private key";
    case "mod-rosedb":
      return "answers from a database on the gateway";
    case "plugin":
      return "is a plugin, which runs on the gateway";
    case "mod-dnsproxy":
      return options.fallback && !options["catch-nxdomain"] ? undefined : "passes its queries to another server";
    case "mod-geoip": {
      if (options.dnssec ?? zone["dnssec-signing"]) return "signs with a private key";
      const keys = options.mode === "geodb" ? options["geodb-key"] : [];
      const unknown = keys.find((key) => !Object.hasOwn(EDGE_PLACE_FIELDS, key));
      return unknown && `needs ${unknown}, which the edge does not know of a client`;
    }
    case "mod-dnserr":
      return options.agent ? "logs error reports" : undefined;
    case "mod-alias":
    case "mod-authsignal":
    case "mod-synthrecord":
    case "mod-whoami":
    case "mod-cookies":
    case "mod-dnstap":
    case "mod-noudp":
    case "mod-probe":
    case "mod-rrl":
    case "mod-stats":
      return undefined;
    default:
      // A new module does not compile until it has been placed above.
      return name satisfies never;
  }
}

/** Why a forwarder's `url` is not published, or undefined when it is. */
export function whyNoEdgeUrl(resolver: Resolver): string | undefined {
  if (resolver.url === undefined) return "it has no url";
  if (resolver["ca-file"] || resolver["tls-name"]) return "it has its own rules for certificates";
  const { username, password, pathname, search } = new URL(resolver.url);
  if (username || password) return "its url holds a login";
  if (isAddressUrl(new URL(resolver.url))) return "its url has an IP address, which a Worker cannot fetch";
  const isPlain = search === "" && (pathname === "/" || pathname === "/dns-query");
  return isPlain || resolver["edge-publish"] ? undefined : "its url may hold a secret";
}
