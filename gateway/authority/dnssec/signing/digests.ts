// The part of ZONEMD (RFC 8976) in a commit.

import { readU32 } from "../../../../engine/bytes.ts";
import { Edits } from "../../../../engine/dnssec/signing/change.ts";
import { hashOfZonemd, type ZonemdHash, zonemdSet } from "../../../../engine/dnssec/zonemd.ts";
import type { Zone } from "../../../../engine/image/zone.ts";
import { InputError } from "../../../../engine/problem.ts";
import { Type } from "../../../../engine/protocol.ts";
import type { RRset } from "../../../../engine/record.ts";
import type { ZoneConfig } from "../../../../schema/config/config.ts";
import type { Background } from "../../../platform/threads/background.ts";
import { moduleUrl } from "../../../platform/threads/module-url.ts";
import { hasOwnSerial } from "../../../zone/intent.ts";
import type { Commit } from "../../../zone/managed-zone.ts";
import { hashPage } from "../../../zone/page-hash.ts";
import { job } from "./digest-job.ts";
import { SMALL_ZONE_RECORDS } from "./pacing.ts";

const GENERATED: Partial<Record<ZoneConfig["zonemd-generate"], ZonemdHash>> = {
  "zonemd-sha384": "sha384",
  "zonemd-sha512": "sha512",
};

export async function verifyDigest(
  { zone, kind, file, received }: Commit,
  next: Zone,
  background: Background,
): Promise<void> {
  // The file of a secondary that signs holds our version, and the primary's was checked as it came.
  if (file && hasOwnSerial(zone.config)) return;
  const bringsDigest = kind === "edit" && zone.config["zonemd-generate"] === "none";
  if (!zone.config["zonemd-verify"] || !(kind === "import" || bringsDigest)) return;
  const { fault } = await runJob(received ?? next, undefined, background);
  if (fault === undefined) return;
  throw new InputError({
    cause: `the zone ${fault}`,
    fix: "get a whole copy with its digest, or turn zonemd-verify off",
  });
}

/** Puts the set in or takes it out, for the chain to list. One that may still hold stays until `settleDigest`. */
export function prepareDigest(config: ZoneConfig, previous: Zone | undefined, next: Zone): Zone {
  const mode = config["zonemd-generate"];
  if (mode === "none") return next;
  const hash = GENERATED[mode];
  if (hash === undefined) return withZonemd(next, undefined);
  const last = previous ?? next;
  const present = last.rrset(last.origin, Type.ZONEMD);
  const mayHold = present?.rdatas.every((rdata) => hashOfZonemd(rdata) === hash && readU32(rdata, 0) === last.serial);
  return withZonemd(next, mayHold ? present : zonemdSet(next, hash));
}

export async function settleDigest(config: ZoneConfig, next: Zone, background: Background): Promise<Zone> {
  const hash = GENERATED[config["zonemd-generate"]];
  if (hash === undefined) return next;
  return withZonemd(next, zonemdSet(next, hash, (await runJob(next, hash, background)).digest));
}

async function runJob(
  zone: Zone,
  hash: ZonemdHash | undefined,
  background: Background,
): Promise<ReturnType<typeof job>> {
  // Hashing costs far less than signing, so a larger zone still counts as small.
  if (zone.layout.recordCount <= 5 * SMALL_ZONE_RECORDS) return job(zone.share(), hash);
  return background.run<typeof job>(moduleUrl("./digest-job", import.meta.url), zone.share(), hash);
}

function withZonemd(zone: Zone, wanted: RRset | undefined): Zone {
  const { origin } = zone;
  const present = [zone.rrset(origin, Type.ZONEMD), wanted ? undefined : zone.rrset(origin, Type.RRSIG, Type.ZONEMD)];
  const edits = new Edits(zone);
  edits.put(origin, { rrsets: present.filter((rrset) => rrset !== undefined) }, wanted ? [wanted] : []);
  return edits.finish(hashPage);
}
