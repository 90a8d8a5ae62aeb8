import { createHash } from "node:crypto";
import { digestZone, type ZonemdHash, zonemdFault } from "../../../../engine/dnssec/zonemd.ts";
import { type SharedZone, Zone } from "../../../../engine/image/zone.ts";

/** Computes the zone's digest with `hash` or, without one, verifies the digest that the zone has. */
export function job(shared: SharedZone, hash: ZonemdHash | undefined): { digest?: Uint8Array; fault?: string } {
  const zone = Zone.fromShared(shared);
  return hash ? { digest: digestZone(zone, hash, createHash) } : { fault: zonemdFault(zone, createHash) };
}
