import { Rcode } from "../../../engine/protocol.ts";
import { whyNoEdgeUrl } from "../../edge/eligibility.ts";
import { upstreamVariable } from "../../edge/forwarding.ts";
import type { Config } from "../config.ts";
import type { Report } from "../declaration.ts";
import type { Resolver } from "../options/resolvers.ts";
import { quote } from "../wording.ts";

/** The smallest gateway: it has no zones of its own, so it has no say in what the edge serves. */
export function onlyRelays({ resolver, zone, provider }: Config): boolean {
  return zone.size === 0 && provider.size === 0 && resolver.values().some(({ type }) => type === "edge");
}

export function checkResolvers(config: Config, report: Report): void {
  const all = [...config.resolver.values()];
  for (const entry of all) {
    const mistake = mistakeIn(entry, config);
    if (mistake) report(entry, mistake[0], { cause: mistake[1], fix: mistake[2] });
    else if (config.edge.url && entry.type === "forward" && entry["edge-publish"] !== false)
      noteEdgeLack(entry, report);
  }
  if (all.length > 0 && config.zone.size > 0 && !all.some(({ type }) => type === "authoritative" || type === "edge")) {
    report(all[0], "id", {
      severity: "warning",
      cause: "no resolver is authoritative, so queries are not answered from the zones",
      fix: 'add a resolver with "type: authoritative"',
    });
  }
}

/** A resolver that has neither domains nor lists is simply left to the gateway. */
function noteEdgeLack(entry: Resolver, report: Report): void {
  const lack = whyNoEdgeUrl(entry);
  if (lack === undefined || (entry.domain.length === 0 && entry.blocklist.length === 0)) return;
  const variable = entry.domain.length > 0 ? upstreamVariable(entry.id) : "SHEETBEND_FORWARD_TO";
  const outcome = entry.domain.length > 0 ? ", so its names get SERVFAIL there" : "";
  report(entry, "id", {
    severity: "notice",
    cause: `the edge cannot ask resolver ${quote(entry.id)}, as ${lack}${outcome}`,
    fix: `give the Worker a DoH URL in ${variable}, or set the resolver's edge-publish`,
  });
}

function mistakeIn(
  entry: Resolver,
  { edge }: Config,
): [option: keyof Resolver, cause: string, fix: string] | undefined {
  const { type } = entry;
  const isSet = (name: keyof Resolver): boolean => [entry[name] ?? []].flat().length > 0;
  const places = (["remote", "host", "url"] as const).filter(isSet);
  const foreign = {
    authoritative: ["remote", "host", "url", "file", "allow", "domain", "blocklist", "edge-publish"],
    forward: ["file"],
    edge: ["remote", "host", "file", "blocklist", "edge-publish"],
    plugin: ["remote", "host", "url", "blocklist", "edge-publish"],
  } as const;
  const misplaced = foreign[type].find(isSet);
  if (misplaced) return [misplaced, `a resolver of type ${type} has no ${misplaced}`, "remove it, or change the type"];
  if (type === "forward" && places.length !== 1) {
    return ["type", "a forwarder needs one place to forward to", "set one of remote, host and url"];
  }
  if (type === "edge" && !entry.url && !edge.url) return ["type", "the Worker's address is missing", "set url"];
  if (type === "plugin" && !entry.file) return ["type", "the plugin's module is missing", "set file"];
  const isEncrypted = places[0] === "url" || type === "edge" || entry.protocol === "tls" || entry.protocol === "quic";
  const tlsOption = (["tls-name", "ca-file"] as const).find(isSet);
  if (tlsOption && !isEncrypted) return [tlsOption, `${tlsOption} is set, but TLS is not used`, 'add "protocol: tls"'];
  const signed = entry.remote.find(({ key }) => key !== undefined);
  if (!signed) return undefined;
  const cause = `remote ${quote(signed.id)} has a key, but forwarded queries are not signed`;
  return ["remote", cause, "name a remote without a key, or use host"];
}

const RCODES = {
  servfail: [Rcode.SERVFAIL],
  refused: [Rcode.REFUSED],
  nxdomain: [Rcode.NXDOMAIN],
  formerr: [Rcode.FORMERR],
  notimp: [Rcode.NOTIMP],
  none: [],
};

/** The rcodes that move a query on from the resolver. */
export function nextOnRcodes({ type, "next-on": written }: Resolver): number[] {
  const usual: typeof written = type === "edge" ? ["refused"] : ["servfail", "refused"];
  return (written.length > 0 ? written : usual).flatMap((name): number[] => RCODES[name]);
}
