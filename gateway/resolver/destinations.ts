import type { Config, Resolver } from "../../schema/config/config.ts";
import { routesTo } from "../client/remote/route.ts";
import type { Server } from "../client/server.ts";
import { readPem } from "../platform/files/read.ts";

/** One server of a resolver. */
export interface Destination {
  readonly server: Server;
  readonly source?: string;
  readonly edns: boolean;
}

/** In the order that they are tried. Throws InputError if a certificate file cannot be read. */
export function destinationsOf(resolver: Resolver, config: Config): Destination[] {
  const { protocol, "ca-file": caFile, "tls-name": servername } = resolver;
  const tls = { ...(caFile && { ca: readPem("resolver.ca-file", caFile) }), ...(servername && { servername }) };
  const url = resolver.type === "edge" ? dohUrlOf(resolver.url ?? config.edge.url ?? "") : resolver.url;
  if (url) return [{ server: { transport: "https", url: new URL(url), tls }, edns: true }];
  const hosts = resolver.host.map((place) => ({ server: { transport: protocol, ...place, tls }, edns: true }));
  const remotes = resolver.remote.flatMap((remote) =>
    routesTo(remote, config).map(({ server, source }) => ({
      server: { ...server, transport: server.tls ? server.transport : protocol, tls: { ...server.tls, ...tls } },
      source,
      edns: !remote["no-edns"],
    })),
  );
  return [...hosts, ...remotes];
}

/** The Worker is given by its base URL, or by its DoH URL. */
function dohUrlOf(base: string): string {
  const url = new URL(base);
  url.pathname = url.pathname.replace(/(?:\/dns-query)?\/*$/, "/dns-query");
  return url.href;
}

/** The Worker's public path in place of its secret one. Undefined for any other destination. */
export function withoutSecret({ server, ...rest }: Destination): Destination | undefined {
  if (server.transport !== "https") return undefined;
  const url = new URL(server.url);
  url.pathname = url.pathname.replace(/\/forward\/[^/]+(?=\/dns-query$)/, "");
  return url.href === server.url.href ? undefined : { ...rest, server: { ...server, url } };
}
