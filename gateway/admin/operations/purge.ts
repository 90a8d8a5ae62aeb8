import { canonicalText } from "../../../engine/name.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { readName } from "../../zone/record-text.ts";
import type { PurgeParts } from "../../zone/storage.ts";
import type { RunningGateway } from "./running-gateway.ts";

export async function purgeZone(gateway: RunningGateway, zone: ManagedZone, parts: PurgeParts): Promise<void> {
  // A member may have gone with its catalog, earlier in the same command.
  if (!gateway.zones.has(zone)) return;
  // Before the catalog expires, since the version that is then fetched must count.
  if (parts.has("catalog")) await gateway.catalogs.purgeMembers(zone);
  if (parts.has("expire")) {
    gateway.transactions.discard(zone);
    await zone.withdraw();
  }
  // The file of a zone that comes from elsewhere is not ours to delete.
  const zoneFile = parts.has("zonefile") && zone.source === gateway.files ? zone.config.file : undefined;
  await gateway.storages.purge(zone.name, parts, zoneFile);
}

/** Deletes what is left of a zone that is no longer declared or, with no name, of all such zones. */
export async function purgeOrphans(gateway: RunningGateway, parts: PurgeParts, zone?: string): Promise<void> {
  const { zones } = gateway;
  if (zones.awaited.size > 0) {
    const cause = `the zones of ${[...zones.awaited].join(" and ")} are not known yet, and would be taken for orphans`;
    throw new Refusal("busy", { cause, fix: "try again once they are loaded" });
  }
  if (zone !== undefined) {
    const name = canonicalText(readName(zone));
    return zones.get(name) ? undefined : gateway.storages.purge(name, parts);
  }
  await gateway.storages.purgeOrphans(parts);
}
