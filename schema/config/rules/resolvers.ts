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
  }
  if (all.length > 0 && config.zone.size > 0 && !all.some(({ type }) => type === "authoritative" || type === "edge")) {
    report(all[0], "id", {
      severity: "warning",
      cause: "no resolver is authoritative, so queries are not answered from the zones",
      fix: 'add a resolver with "type: authoritative"',
    });
  }
}

function mistakeIn(
  entry: Resolver,
  { edge }: Config,
): [option: keyof Resolver, cause: string, fix: string] | undefined {
  const { type } = entry;
  const isSet = (name: keyof Resolver): boolean => [entry[name] ?? []].flat().length > 0;
  const places = (["remote", "host", "url"] as const).filter(isSet);
  const foreign = {
    authoritative: ["remote", "host", "url", "file", "allow", "domain"],
    forward: ["file"],
    edge: ["remote", "host", "file"],
    plugin: ["remote", "host", "url"],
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
