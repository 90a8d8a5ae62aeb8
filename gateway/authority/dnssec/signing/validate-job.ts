import { chainFaults } from "../../../../engine/checks/dnssec.ts";
import type { Finding } from "../../../../engine/checks/finding.ts";
import { rangesOf } from "../../../../engine/dnssec/ranges.ts";
import { type SharedZone, Zone } from "../../../../engine/image/zone.ts";
import { moduleUrl } from "../../../platform/threads/module-url.ts";
import { newDealer, together } from "./pacing.ts";
import { job as verifyDealtRanges } from "./verify-job.ts";

/** Validates a whole zone, for a background thread. */
export async function job(shared: SharedZone, now: number, threads: number): Promise<Finding | undefined> {
  const zone = Zone.fromShared(shared);
  const [fault] = chainFaults(zone, zone, 1);
  if (fault !== undefined) return fault;
  const ranges = [...rangesOf(zone, "names"), ...rangesOf(zone, "hashed")];
  const module = moduleUrl("./verify-job", import.meta.url);
  return (await together(threads, module, verifyDealtRanges, shared, now, ranges, newDealer())).find(Boolean);
}
