// The gateway's state in the API's terms.

import type * as api from "../../../schema/api.ts";
import type { EdgeStatus } from "../../authority/publish/status.ts";
import { isCopy } from "../../zone/intent.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { whyReadOnly } from "../operations/records.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import { serverStatus, zoneStatus } from "../operations/status.ts";
import { resolvingFigures } from "../statistics/resolving.ts";

export function statusReport(gateway: RunningGateway): api.Status {
  const { config, zones, statistics, listeners, resolvers, edge } = gateway;
  const server = serverStatus(gateway);
  const secondary = [...zones].filter((zone) => isCopy(zone.config)).length;
  return {
    ...server,
    zones: { primary: server.zones - secondary, secondary, loaded: server.loadedZones },
    providers: config.provider.size,
    resolvers: Math.max(config.resolver.size, 1),
    plugins: config.plugin.size,
    connections: { open: listeners.connections.open, max: config.server["tcp-max-clients"] },
    totals: statistics.totals(),
    queries: statistics.queries(),
    ...resolvingFigures(gateway),
    upstreams: resolvers.status().map((upstream) => ({ ...upstream, state: stateOf(upstream) })),
    edge: edge.status(),
    mirrors: gateway.mirrors.status(),
  };
}

function stateOf({ up, queries, errors }: { up: boolean; queries: number; errors: number }): "up" | "down" | "unknown" {
  if (!up) return "down";
  return queries > errors ? "up" : "unknown";
}

export function listZones(gateway: RunningGateway, { search, offset, limit }: api.ZoneSearch): api.ZoneList {
  const part = search.toLowerCase();
  const rank = (zone: ManagedZone): number => (zone.contents ? 1 : 0);
  const found = [...gateway.zones].filter(({ name }) => name.includes(part));
  found.sort((a, b) => rank(a) - rank(b) || (a.name < b.name ? -1 : 1));
  const edge = gateway.edge.status();
  return {
    total: found.length,
    zones: found.slice(offset, offset + limit).map((zone) => zoneReport(gateway, zone, edge)),
  };
}

export function zoneReport(gateway: RunningGateway, zone: ManagedZone, edge: EdgeStatus | undefined): api.Zone {
  const primaries = zone.config.master.map(({ id }) => id);
  const { keys, next } = gateway.keys.timeline(zone);
  return {
    ...zoneStatus(gateway, zone),
    records: zone.contents?.layout.recordCount,
    source: primaries.length > 0 ? `transfers from ${primaries.join(", ")}` : zone.source.describe?.(zone),
    readOnly: whyReadOnly(zone),
    signaturesExpireAt: gateway.signing.earliestExpiry(zone),
    edge: edge?.zones.get(zone.name),
    keys,
    nextKeyEvent: next,
  };
}
