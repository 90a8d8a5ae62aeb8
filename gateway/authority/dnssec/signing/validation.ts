import { chainFaults, type Nodes, nodesAtRisk } from "../../../../engine/checks/dnssec.ts";
import type { Finding } from "../../../../engine/checks/finding.ts";
import { SignatureCheck } from "../../../../engine/checks/signatures.ts";
import type { Work } from "../../../../engine/dnssec/signing/rules.ts";
import type { Zone } from "../../../../engine/image/zone.ts";
import type { ZoneConfig } from "../../../../schema/config/config.ts";
import type { Background } from "../../../platform/threads/background.ts";
import { moduleUrl } from "../../../platform/threads/module-url.ts";
import { verifierFor } from "../../../zone/dnssec/public-key.ts";
import { inSlices, SMALL_ZONE_RECORDS, threadsFor } from "./pacing.ts";
import type { job } from "./validate-job.ts";

const SMALL_CHANGE_NAMES = 1000;

/** Why `next` does not validate, if it does not. Given a `valid` version, only what differs from it is looked at. */
export async function validationFault(
  config: ZoneConfig,
  next: Zone,
  { valid, now, background }: { valid: Zone | undefined; now: number; background: Background },
): Promise<Finding | undefined> {
  const records = next.layout.recordCount;
  const few =
    (valid && nodesAtRisk(valid, next, SMALL_CHANGE_NAMES)) ?? (records <= SMALL_ZONE_RECORDS ? next : undefined);
  const module = moduleUrl("./validate-job", import.meta.url);
  return few
    ? await inSlices(faultAmong(next, few, now))
    : await background.run<typeof job>(module, next.share(), now, threadsFor(config, records));
}

function* faultAmong(zone: Zone, nodes: Nodes, now: number): Work<Finding | undefined> {
  const check = new SignatureCheck(zone, now, verifierFor);
  let fault = chainFaults(zone, nodes, 1).at(0);
  for (const node of [...nodes.names, ...nodes.hashed]) {
    fault ??= check.faultAt(node);
    if (fault !== undefined) break;
    yield;
  }
  return fault;
}
