import { type Comparison, formatCount, type Settings } from "../comparison.ts";
import { queriesPerCpuSecond } from "../dnsperf.ts";
import { startBesideKnot } from "../servers.ts";
import { Workload } from "../workload.ts";

export async function measure(settings: Settings): Promise<Comparison[]> {
  const workload = new Workload(100_000 * settings.scale);
  const servers = await startBesideKnot({ zones: { [workload.origin]: workload.zoneText() } });
  return [
    {
      title: `TCP, 100 queries in flight on one connection, ${formatCount(workload.records)} records`,
      unit: "queries per CPU second",
      rounds: await queriesPerCpuSecond(servers, workload, settings, { tcp: true }),
      targets: { Knot: { atLeast: 1 } },
    },
  ];
}
