import { canonicalText } from "../../../engine/name.ts";
import type { Gateway } from "../../gateway.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { readName } from "../../zone/record-text.ts";

/** "expire" is the version being served, and "kaspdb" the keys. */
export type PurgePart = "expire" | "zonefile" | "journal" | "timers" | "kaspdb" | "catalog";

export async function purgeZone(gateway: Gateway, zone: ManagedZone, parts: ReadonlySet<PurgePart>): Promise<void> {
  // A member may have gone with its catalog, earlier in the same command.
  if (!gateway.zones.has(zone)) return;
  // Before the catalog expires, since the version that is then fetched must count.
  if (parts.has("catalog")) await gateway.catalogs.purgeMembers(zone);
  if (parts.has("expire")) {
    gateway.control.transactions.discard(zone);
    await zone.withdraw("control");
  }
  // The file of a zone that comes from elsewhere is not ours to delete.
  const zoneFile = parts.has("zonefile") && zone.source === gateway.files ? zone.config.file : undefined;
  await purgeStored(gateway, zone.name, parts, zoneFile);
}

/** Deletes what is left of a zone that is no longer declared or, with no name, of all such zones. */
export async function purgeOrphans(gateway: Gateway, parts: ReadonlySet<PurgePart>, zone?: string): Promise<void> {
  const { zones, store, transfers, keys } = gateway;
  if (zones.awaited.size > 0) {
    const cause = `the zones of ${[...zones.awaited].join(" and ")} are not known yet, and would be taken for orphans`;
    throw new Refusal("busy", { cause, fix: "try again once they are loaded" });
  }
  if (zone !== undefined) {
    const name = canonicalText(readName(zone));
    return zones.get(name) ? undefined : purgeStored(gateway, name, parts);
  }
  if (parts.has("journal")) await store.purgeOrphans();
  if (parts.has("timers")) {
    transfers.purgeOrphans();
    gateway.catalogs.purgeLabels();
  }
  if (parts.has("kaspdb")) await keys.purgeOrphans();
}

export async function purgeStored(
  gateway: Gateway,
  name: string,
  parts: ReadonlySet<PurgePart>,
  zoneFile?: string,
): Promise<void> {
  const { store, transfers, keys, log } = gateway;
  await store.purge(name, { journal: parts.has("journal"), zoneFile });
  if (parts.has("timers")) {
    transfers.purge(name);
    gateway.catalogs.purgeLabels(name);
  }
  if (parts.has("kaspdb")) await keys.purge(name);
  log.notice({ zone: name }, `purged: ${[...parts].join(", ")}`);
}
