import { concatBytes } from "../../../engine/bytes.ts";
import { SIGNER_TYPES } from "../../../engine/dnssec/rrsets.ts";
import { ZoneBuilder } from "../../../engine/image/builder.ts";
import { prepareToServe } from "../../../engine/image/install.ts";
import { type SharedZone, Zone } from "../../../engine/image/zone.ts";
import { formatName, MAX_NAME_LENGTH, type Name } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import { Type } from "../../../engine/protocol.ts";
import type { ZoneConfig } from "../../../schema/config/config.ts";
import { isCatalog } from "../../../schema/config/options/catalogs.ts";
import { hashPage } from "../../zone/page-hash.ts";

/** An alias has the settings of its original, but for where the records come from. */
export function aliasConfig(original: ZoneConfig, domain: Name): ZoneConfig {
  const role = isCatalog(original) ? "none" : original["catalog-role"];
  // The original has passed these, and the copy has neither its signatures nor its digest.
  const checks = { "dnssec-validation": false, "zonemd-verify": false };
  return { ...original, ...checks, domain, alias: [], master: [], "ddns-master": undefined, "catalog-role": role };
}

/** The zone's records under another name. It may run in a background thread. */
export function job(original: SharedZone, origin: Name): SharedZone {
  const zone = Zone.fromShared(original);
  const builder = new ZoneBuilder(origin);
  for (const record of zone.records()) {
    // These are made from the owner's name (RFC 4034 §5.1.4, RFC 8976 §3.3), so they would be wrong under another.
    if (SIGNER_TYPES.includes(record.type) || record.type === Type.DS || record.type === Type.ZONEMD) continue;
    const owner = concatBytes([record.owner.subarray(0, -zone.origin.length), origin]);
    if (owner.length > MAX_NAME_LENGTH) {
      const cause = `${formatName(record.owner)} is over ${MAX_NAME_LENGTH} bytes under the alias`;
      throw new InputError({ cause, fix: "shorten the name or the alias" });
    }
    builder.add({ ...record, owner });
  }
  return prepareToServe(builder.finish(hashPage)).share();
}
