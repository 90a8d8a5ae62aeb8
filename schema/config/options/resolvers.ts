import { parseAddress } from "../../../engine/address.ts";
import { InputError } from "../../../engine/problem.ts";
import type { Config } from "../config.ts";
import { derived, entries, type Kind, list, option, type Report, type ValuesOf } from "../declaration.ts";
import { addressRange, type Endpoint, splitPort } from "../values/network.ts";
import { path } from "../values/paths.ts";
import { id } from "../values/references.ts";
import { boolean, choice, domainName, integer, shortTime, size, text, time, url } from "../values/scalars.ts";
import { quote } from "../wording.ts";
import { remoteOrGroup } from "./access.ts";
import { pluginOptions } from "./plugins.ts";

const hostAndPort: Kind<Endpoint> = {
  syntax: "host[@port]",
  parse(value, { siblings }) {
    const place = splitPort(value, siblings.protocol === "tls" ? 853 : 53);
    if (parseAddress(place.host) || /^[\w-]+(?:\.[\w-]+)*\.?$/.test(place.host)) return place;
    const fix = "write it as dns.example.net@53 or 192.0.2.1@53";
    throw new InputError({ cause: `${quote(place.host)} is not a host name or address`, fix });
  },
};

const resolver = entries({
  doc: "Sources of answers, tried in order. Without this section there is one authoritative resolver.",
  options: {
    id,
    type: option(choice(["authoritative", "forward", "edge", "plugin"]), {
      required: true,
      doc: "Where its answers come from.",
    }),
    protocol: option(choice(["udp", "tcp", "tls"]), {
      default: "udp",
      doc: "How `remote` and `host` are asked. A truncated UDP reply is asked for again over TCP.",
    }),
    remote: list(remoteOrGroup, { doc: "The servers to forward to, tried in order." }),
    host: list(hostAndPort, { doc: "The same, by host name or address. The port defaults to 53, or 853 for TLS." }),
    url: option(url("https", "http"), {
      doc: "The DoH server to forward to. For `edge`, the Worker, which is `edge.url` unless this is set.",
    }),
    "tls-name": option(text, { unset: "the host", doc: "The name that the server's certificate must have." }),
    "ca-file": option(path(), { unset: "the authorities that Node trusts", doc: "The certificates to trust, as PEM." }),
    domain: list(domainName, { unset: "every name", doc: "It takes only names at or below these." }),
    allow: list(addressRange, {
      unset: "loopback and private ranges; everyone for `edge` and `plugin`",
      doc: "The clients that it answers.",
    }),
    timeout: option(shortTime(), { default: "1s", doc: "How long to wait for a server's reply." }),
    "next-on": list(choice(["servfail", "refused", "nxdomain", "formerr", "notimp", "none"]), {
      unset: "`servfail` and `refused`; `refused` for `edge`",
      doc: "The rcodes that move a query on to the next server or resolver.",
    }),
    "mark-down": option(boolean, { default: "on", doc: "Whether a server that keeps failing is skipped." }),
    "max-errors": option(integer(), { default: "3", doc: "More errors than this within `error-window` mark it down." }),
    "error-window": option(time(1), { default: "30s", doc: "How long an error counts." }),
    probe: option(domainName, { default: ".", doc: "The name whose NS records are asked for to see if it is back." }),
    "probe-interval": option(time(1), { default: "5s", doc: "How often it is probed while down." }),
    "cache-size": option(size(), {
      default: derived("16M, or 0 for `edge`", ({ siblings }) => (siblings.type === "edge" ? "0" : "16M")),
      doc: "The memory for its cached replies. 0 turns the cache off.",
    }),
    "serve-stale": option(time(), {
      default: "0",
      doc: "How long past its TTL a cached reply is used when no server answers (RFC 8767).",
    }),
    file: option(path(), { doc: "For `plugin`, the ES module." }),
    options: pluginOptions,
  },
});
export type Resolver = ValuesOf<typeof resolver>;

export const sections = { resolver };

export const server = {
  "default-response": option(choice(["refused", "nxdomain", "noerror", "servfail"]), {
    unset: "`refused`, or `servfail` if a resolver tried and failed",
    doc: "The gateway's reply when no resolver answers.",
  }),
};

/** The smallest gateway: it has no zones of its own, so it has no say in what the edge serves. */
export function onlyRelays({ resolver, zone, provider }: Config): boolean {
  return zone.size === 0 && provider.size === 0 && resolver.values().some(({ type }) => type === "edge");
}

export function check(config: Config, report: Report): void {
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
  const isEncrypted = places[0] === "url" || type === "edge" || entry.protocol === "tls";
  const tlsOption = (["tls-name", "ca-file"] as const).find(isSet);
  if (tlsOption && !isEncrypted) return [tlsOption, `${tlsOption} is set, but TLS is not used`, 'add "protocol: tls"'];
  const signed = entry.remote.find(({ key }) => key !== undefined);
  if (!signed) return undefined;
  const cause = `remote ${quote(signed.id)} has a key, but forwarded queries are not signed`;
  return ["remote", cause, "name a remote without a key, or use host"];
}
