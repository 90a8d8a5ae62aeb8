import { Counter, Gauge, Registry } from "prom-client";
import type { MirrorStatus } from "../../authority/mirror/mirror.ts";
import { LATENCY_BOUNDS, sumLatency } from "../../server/serve/latency.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import { serverStatus } from "../operations/status.ts";
import { resolvingFigures } from "../statistics/resolving.ts";

export const METRICS_TYPE: string = Registry.PROMETHEUS_CONTENT_TYPE;

/** A sample without a value is left out. */
type Sample = readonly [labels: Record<string, string>, value: number | undefined];

/** The figures are the gateway's own, so each scrape reads them afresh and nothing is counted twice. */
export async function metricsText(gateway: RunningGateway): Promise<string> {
  const registry = new Registry();
  const add = (name: string, help: string, samples: readonly Sample[]): void => {
    const labelNames = Object.keys(samples[0]?.[0] ?? {});
    const known = samples.filter(([, value]) => value !== undefined);
    if (known.length === 0) return;
    const settings = { name: `sheetbend_${name}`, help, labelNames, registers: [registry] };
    const metric = name.endsWith("_total") ? new Counter(settings) : new Gauge(settings);
    for (const [labels, value] of known) metric.inc(labels, value);
  };
  for (const [name, help, samples] of families(gateway)) add(name, help, samples);
  return `${await registry.metrics()}\n${latencyText(gateway)}`;
}

/** By hand, since prom-client makes a histogram only of single observations. */
function latencyText({ dispatcher }: RunningGateway): string {
  const name = "sheetbend_answer_duration_seconds";
  const lines = [
    `# HELP ${name} From reading a query to sending its reply. UDP is sampled.`,
    `# TYPE ${name} histogram`,
  ];
  for (const { path, buckets, seconds } of sumLatency(dispatcher.traffic.map(({ latency }) => latency))) {
    let total = 0;
    for (const [bucket, count] of buckets.entries()) {
      total += count;
      lines.push(`${name}_bucket{path="${path}",le="${LATENCY_BOUNDS[bucket] ?? "+Inf"}"} ${total}`);
    }
    lines.push(`${name}_sum{path="${path}"} ${seconds}`, `${name}_count{path="${path}"} ${total}`);
  }
  return `${lines.join("\n")}\n`;
}

function families(gateway: RunningGateway): [name: string, help: string, samples: Sample[]][] {
  const { statistics, counts, signing, listeners } = gateway;
  const { version, startedAt } = serverStatus(gateway);
  const now = gateway.clock.now();
  const zones = [...gateway.zones];
  const edge = gateway.edge.status();
  const upstreams = gateway.resolvers.status();
  const { udpRejected, tcpRejected } = statistics.totals();
  const { cache, blocked, blocklists } = resolvingFigures(gateway);

  const until = (time: number | undefined): number | undefined => time && Math.floor(time - now);
  const byZone = (value: (zone: (typeof zones)[number]) => number | undefined): Sample[] =>
    zones.map((zone) => [{ zone: zone.name }, value(zone)]);
  const byUpstream = (value: (upstream: (typeof upstreams)[number]) => number): Sample[] =>
    upstreams.map((upstream) => [{ resolver: upstream.resolver, server: upstream.server }, value(upstream)]);
  const byMirror = (value: (mirror: MirrorStatus) => number): Sample[] =>
    gateway.mirrors.status().map((mirror) => [{ provider: mirror.id }, value(mirror)]);
  const counted = ({ count, ...labels }: { count: number }): Sample => [labels, count];

  return [
    ["build_info", "The version of Sheetbend.", [[{ version }, 1]]],
    ["start_time_seconds", "When the gateway started.", [[{}, startedAt]]],
    ["resident_memory_bytes", "The gateway's resident memory.", [[{}, process.memoryUsage.rss()]]],
    ["queries_total", "Requests by transport and rcode.", statistics.queries().map(counted)],
    [
      "rejected_total",
      "Datagrams and connections turned away for overload.",
      [
        [{ transport: "udp" }, udpRejected],
        [{ transport: "tcp" }, tcpRejected],
      ],
    ],
    ["connections", "Open TCP, TLS and HTTPS connections.", [[{}, listeners.connections.open]]],
    ["transfers_total", "Zone transfers by direction, type and result.", counts.list().map(counted)],
    ["zone_loaded", "Whether the zone is served.", byZone(({ contents }) => (contents ? 1 : 0))],
    [
      "zone_load_failed",
      "Whether the last reading of the zone's source failed.",
      byZone(({ loadErrors, config }) => Number(loadErrors !== undefined && config.master.length === 0)),
    ],
    ["zone_serial", "The serial on the gateway.", byZone(({ contents }) => contents?.serial)],
    ["zone_expiry_seconds", "Time left to a secondary's copy.", byZone((zone) => until(zone.expiresAt))],
    [
      "zone_signature_expiry_seconds",
      "Time to the earliest signature expiry.",
      byZone((zone) => until(signing.earliestExpiry(zone))),
    ],
    ["edge_up", "Whether the last publish succeeded.", [[{}, edge && Number(edge.error === undefined)]]],
    ["edge_serial", "The serial at the edge.", byZone(({ name }) => edge?.zones.get(name)?.serial)],
    [
      "edge_lag_seconds",
      "Age of the oldest commit that the edge lacks.",
      byZone(({ name }) => edge?.zones.get(name)?.lag),
    ],
    ["mirror_up", "Whether the mirror's last poll succeeded.", byMirror(({ error }) => Number(error === undefined))],
    ["mirror_version", "The edge's version that the mirror holds.", byMirror(({ version }) => version)],
    ["mirror_lag_seconds", "Time since the mirror was last in step with the edge.", byMirror(({ lag }) => lag)],
    [
      "mirror_fetched_pages_total",
      "Pages of zones that the mirror has fetched.",
      byMirror(({ fetchedPages }) => fetchedPages),
    ],
    [
      "cache_lookups_total",
      "Lookups in the forwarders' caches.",
      [
        [{ result: "hit" }, cache.hits],
        [{ result: "miss" }, cache.misses],
      ],
    ],
    ["blocked_total", "Queries for blocked names.", [[{}, blocked]]],
    [
      "blocklist_rules",
      "The rules that a blocklist has in force.",
      blocklists.map(({ id, rules }) => [{ blocklist: id }, rules]),
    ],
    ["upstream_up", "Whether a forwarder's server is in use.", byUpstream(({ up }) => Number(up))],
    ["upstream_queries_total", "Queries sent to a forwarder's server.", byUpstream(({ queries }) => queries)],
    ["upstream_errors_total", "Those that failed.", byUpstream(({ errors }) => errors)],
  ];
}
