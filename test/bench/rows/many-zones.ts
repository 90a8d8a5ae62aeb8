import { type Comparison, formatCount, type Settings } from "../comparison.ts";
import { compareStartup } from "../startup.ts";
import { Workload } from "../workload.ts";

export function measure(settings: Settings): Promise<Comparison[]> {
  const length = Math.ceil(10_000 * settings.scale);
  const workloads = Array.from({ length }, (_, index) => new Workload(10, `zone${index}.test`));
  return compareStartup(`${formatCount(length)} small zones`, workloads, settings);
}
