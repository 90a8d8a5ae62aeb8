import { type Comparison, formatCount, type Settings } from "../comparison.ts";
import { compareStartup } from "../startup.ts";
import { SortedWorkload } from "../workload.ts";

export function measure(settings: Settings): Promise<Comparison[]> {
  const workload = new SortedWorkload(1_000_000 * settings.scale);
  return compareStartup(`One zone of ${formatCount(workload.records)} sorted records`, [workload], settings);
}
