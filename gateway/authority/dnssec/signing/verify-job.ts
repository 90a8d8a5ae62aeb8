import { faultsAmong } from "../../../../engine/checks/dnssec.ts";
import type { Finding } from "../../../../engine/checks/finding.ts";
import { SignatureCheck } from "../../../../engine/checks/signatures.ts";
import { nodesOf, type Range } from "../../../../engine/dnssec/ranges.ts";
import { type SharedZone, Zone } from "../../../../engine/image/zone.ts";
import { verifierFor } from "../../../zone/dnssec/public-key.ts";
import { type Dealer, dealt } from "./pacing.ts";

/** One thread's part in verifying a whole zone's signatures. */
export function job(shared: SharedZone, now: number, ranges: readonly Range[], dealer: Dealer): Finding | undefined {
  const zone = Zone.fromShared(shared);
  const check = new SignatureCheck(zone, now, verifierFor);
  const nodes = dealt(ranges, dealer).flatMap(([, range]) => nodesOf(zone, range));
  const [fault] = faultsAmong(nodes, (node) => check.faultAt(node));
  return fault;
}
