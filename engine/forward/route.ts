import type { Blocklist } from "../blocklist/rule.ts";
import type { Name } from "../name.ts";
import { isAtOrBelow, ROOT } from "../name.ts";
import type { Step } from "./failover.ts";
import type { UpstreamQuery } from "./query.ts";

/** A resolver other than our zones, as one client may use it. */
export interface Route {
  readonly id: string;
  /** A plugin runs here, and the edge is ours and keeps to the same rules. A forwarder's servers are other people's. */
  readonly type: "forward" | "edge" | "plugin";
  readonly takesClient: boolean;
  /** Empty for every name. */
  readonly domains: readonly Name[];
  /** When it has no answer for a name in its domains, resolvers for more names may be asked. */
  readonly fallsThrough: boolean;
  /** All its servers are on a private network. */
  readonly isPrivate: boolean;
  readonly blocklists: readonly Blocklist[];
  stepFor(query: UpstreamQuery): Step;
}

/** The length of the longest of its domains that has the name: that of the root for every name, and 0 for none. */
export function closeness({ takesClient, domains }: Route, name: Name): number {
  if (!takesClient) return 0;
  if (domains.length === 0) return ROOT.length;
  return Math.max(0, ...domains.filter((domain) => isAtOrBelow(name, domain)).map(({ length }) => length));
}

/** Those that may be shown the name: the ones that name its closest domain, and wider ones only with their leave. */
export function routesFor(routes: readonly Route[], name: Name): Route[] {
  const taking = routes.filter((route) => closeness(route, name) > 0);
  const keeping = taking.filter(({ fallsThrough }) => !fallsThrough);
  const closest = Math.max(0, ...keeping.map((route) => closeness(route, name)));
  return taking.filter((route) => route.type === "plugin" || closeness(route, name) >= closest);
}
