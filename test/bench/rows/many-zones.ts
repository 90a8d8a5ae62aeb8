import { type Comparison, formatCount, type Settings } from "../comparison.ts";
import { compareStartup, smallZones } from "../startup.ts";

export function measure(settings: Settings): Promise<Comparison[]> {
  const workloads = smallZones(10_000 * settings.scale);
  return compareStartup(`${formatCount(workloads.length)} small zones`, workloads, settings);
}
