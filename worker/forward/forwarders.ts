import { AnswerCache } from "../../engine/forward/cache.ts";
import { Forwarder } from "../../engine/forward/forwarder.ts";
import { isPrivateHost } from "../../engine/forward/private-networks.ts";
import type { Route } from "../../engine/forward/route.ts";
import { Upstream } from "../../engine/forward/upstream.ts";
import { parseName } from "../../engine/name.ts";
import { Rcode } from "../../engine/protocol.ts";
import type { EdgeForwarder } from "../../schema/edge/forwarding.ts";
import { isAddressUrl, upstreamVariable } from "../../schema/edge/forwarding.ts";
import type { Env } from "../env.ts";
import { postQuery } from "./doh-upstream.ts";
import { upstreamUrls } from "./settings.ts";

/** For all forwarders together. */
const CACHE_BYTES = 8 * 1024 * 1024;

/** The forwarder that SHEETBEND_FORWARD_TO makes, with the config's defaults. */
const FROM_VARIABLE: EdgeForwarder = {
  id: "SHEETBEND_FORWARD_TO",
  domains: [],
  fallsThrough: false,
  isRestricted: false,
  blocklists: [],
  nextOn: [Rcode.SERVFAIL, Rcode.REFUSED],
  timeoutMs: 1000,
  maxErrors: 3,
  errorWindow: 30,
  probe: ".",
  probeInterval: 5,
  cacheBytes: CACHE_BYTES,
  serveStale: 0,
  prefetches: true,
};

export const now = (): number => Date.now() / 1000;

export interface EdgeRoute extends Omit<Route, "blocklists" | "takesClient"> {
  readonly spec: EdgeForwarder;
  readonly forwarder: Forwarder;
}

/** The published forwarders, with the URLs of the Worker's variables. One that is in `previous` too keeps its cache. */
export function routesOf(published: readonly EdgeForwarder[], env: Env, previous: readonly EdgeRoute[]): EdgeRoute[] {
  const general = upstreamUrls(env);
  let all = published.map((spec) => {
    const own = upstreamUrls(env, upstreamVariable(spec.id));
    return { spec, urls: own.length > 0 || spec.url === undefined ? own : [new URL(spec.url)] };
  });
  const isGeneral = ({ spec }: (typeof all)[number]): boolean => spec.domains.every((domain) => domain === ".");
  if (general.length > 0) {
    const spec = { ...(all.find(isGeneral)?.spec ?? FROM_VARIABLE), isRestricted: false };
    all = [...all.filter((entry) => !isGeneral(entry)), { spec, urls: general }];
  }
  all = all.filter((entry) => entry.urls.length > 0 || !isGeneral(entry));
  return all.map(({ spec: whole, urls }) => {
    const spec = { ...whole, cacheBytes: Math.min(whole.cacheBytes, CACHE_BYTES / all.length) };
    return previous.find((route) => JSON.stringify(route.spec) === JSON.stringify(spec)) ?? routeOf(spec, urls);
  });
}

function routeOf(spec: EdgeForwarder, urls: readonly URL[]): EdgeRoute {
  const {
    id,
    nextOn,
    prefetches,
    fallsThrough,
    maxErrors = Number.POSITIVE_INFINITY,
    errorWindow,
    probeInterval,
  } = spec;
  const rules = { maxErrors, errorWindow, probeInterval, probe: parseName(spec.probe) };
  const upstreams = urls.map((url) => {
    if (isAddressUrl(url))
      console.error(`${id} has an upstream that is an IP address, which a Worker cannot fetch; use its name`);
    const send = (query: Uint8Array): Promise<Uint8Array> => postQuery(url, query, spec.timeoutMs / 1000);
    return new Upstream({ name: url.origin, rules, edns: true, send, now, changed });
  });
  const cache = new AnswerCache(spec.cacheBytes, spec.serveStale);
  const forwarder = new Forwarder({ id, upstreams, cache, nextOn, prefetches, keptFlags: 0, recurses: true }, now);
  const domains = spec.domains.map((domain) => parseName(domain));
  const isPrivate = urls.every(({ hostname }) => isPrivateHost(hostname));
  return { id, type: "forward", domains, fallsThrough, isPrivate, spec, forwarder, stepFor: () => forwarder };
}

function changed({ name, down, lastError }: Upstream): void {
  console.warn(down ? `upstream ${name} is down: ${lastError}` : `upstream ${name} is up again`);
}
