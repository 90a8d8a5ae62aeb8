import { canonicalText } from "../../../engine/name.ts";
import type { Status, Zone } from "../../../schema/api.ts";
import { PACKAGE } from "../../platform/package.ts";
import { Refusal } from "../../platform/refusal.ts";
import { isCopy } from "../../zone/intent.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { readName } from "../../zone/record-text.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import { versionOf } from "./records.ts";
import type { RunningGateway } from "./running-gateway.ts";

// Plain data, fit for JSON. Times are whole Unix seconds, and what is undefined does not apply or is not planned.

type ServerStatus = Pick<Status, "version" | "startedAt" | "uptime" | "workers"> & {
  zones: number;
  loadedZones: number;
};

export interface ZoneStatus
  extends Pick<Zone, "name" | "role" | "serial" | "version" | "signing" | "frozen" | "refreshAt" | "expiresAt"> {
  readonly transaction: boolean;
  readonly transfersFrozen: boolean;
  /** Its part in a catalog. `zone` and `group` are a member's, and `followed` says that the catalog declares it. */
  readonly catalog:
    | { readonly role: string; readonly zone?: string; readonly group?: string; readonly followed?: true }
    | undefined;
  readonly notifyAt: number | undefined;
  readonly flushAt: number | undefined;
  readonly resignAt: number | undefined;
}

export function serverStatus({ config: { server }, zones, clock, startedAt }: RunningGateway): ServerStatus {
  const uptime = clock.elapsed() - startedAt;
  return {
    version: PACKAGE.version,
    startedAt: Math.round(clock.now() - uptime),
    uptime: Math.floor(uptime),
    zones: zones.size,
    loadedZones: [...zones].filter((zone) => zone.contents).length,
    // The main thread serves every TCP connection.
    workers: { udp: server["udp-workers"], tcp: server["tcp-workers"], background: server["background-workers"] },
  };
}

/** In any letter case, with or without the final dot. */
export function findZone({ zones }: { zones: ZoneSet }, name: string): ManagedZone {
  const canonical = canonicalText(readName(name));
  const zone = zones.get(canonical);
  if (zone !== undefined) return zone;
  throw new Refusal("no-such-zone", { cause: `there is no zone ${canonical}`, fix: "check the name" });
}

export function zoneStatus(gateway: RunningGateway, zone: ManagedZone): ZoneStatus {
  const { secondaries, transfers, store, signing, transactions } = gateway;
  return {
    name: zone.name,
    role: isCopy(zone.config) ? "secondary" : "primary",
    serial: zone.contents?.serial,
    version: versionOf(zone),
    signing: zone.config["dnssec-signing"],
    transaction: transactions.isOpen(zone),
    frozen: zone.frozen,
    transfersFrozen: transfers.isOutgoingFrozen(zone),
    catalog: catalogOf(gateway, zone),
    refreshAt: whole(secondaries.nextRefresh(zone)),
    expiresAt: zone.config.isMirrored || zone.contents ? whole(zone.expiresAt) : undefined,
    notifyAt: whole(transfers.nextNotify(zone)),
    flushAt: whole(store.nextFlush(zone)),
    resignAt: whole(signing.nextRefresh(zone)),
  };
}

function catalogOf({ catalogs }: RunningGateway, zone: ManagedZone): ZoneStatus["catalog"] {
  const membership = catalogs.memberOf(zone);
  if (membership) return { role: "member", zone: membership.catalog, group: membership.group, followed: true };
  const { "catalog-role": role, "catalog-zone": catalog, "catalog-group": group } = zone.config;
  return role === "none" ? undefined : { role, zone: catalog && canonicalText(catalog), group };
}

function whole(time: number | undefined): number | undefined {
  return time === undefined ? undefined : Math.ceil(time);
}
