import { startBind } from "../../interop/peers/bind.ts";
import { startNsd } from "../../interop/peers/nsd.ts";
import { type Comparison, formatCount, type Settings } from "../comparison.ts";
import { queriesPerCpuSecond } from "../dnsperf.ts";
import { startBesideKnot } from "../servers.ts";
import { ON_SERVER_CORE as wrapper } from "../usage.ts";
import { Workload } from "../workload.ts";

export async function measure(settings: Settings): Promise<Comparison[]> {
  const workload = new Workload(100_000 * settings.scale);
  const zones = { [workload.origin]: workload.zoneText() };
  const servers = {
    ...(await startBesideKnot({ zones })),
    // Left alone, these two would add the NS records to each answer, which is more work than the others do.
    NSD: await startNsd({ zones, wrapper, config: "server:\n  minimal-responses: yes" }),
    BIND: await startBind({ zones, wrapper, options: "minimal-responses yes;" }),
  };
  return [
    {
      title: `UDP, ${formatCount(workload.records)} records, unsigned`,
      unit: "queries per CPU second",
      rounds: await queriesPerCpuSecond(servers, workload, settings),
      targets: { Knot: { atLeast: 0.95 }, NSD: { atLeast: 1 }, BIND: { atLeast: 1 } },
    },
  ];
}
