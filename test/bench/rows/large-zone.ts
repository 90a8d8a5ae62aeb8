import { type Comparison, formatCount, type Settings } from "../comparison.ts";
import { compareStartup } from "../startup.ts";
import { Workload } from "../workload.ts";

export function measure(settings: Settings): Promise<Comparison[]> {
  const workload = new Workload(1_000_000 * settings.scale);
  return compareStartup(`One zone of ${formatCount(workload.records)} records`, [workload], settings);
}
