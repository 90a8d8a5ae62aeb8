import { type Comparison, formatCount, type Settings } from "../comparison.ts";
import { queriesPerCpuSecond } from "../dnsperf.ts";
import { startBesideKnot } from "../servers.ts";
import { Workload } from "../workload.ts";

// The limit is above what dnsperf can send, so every reply is looked up in the table and none is held back.
const config = `mod-rrl:
  - id: high
    rate-limit: 1000000
template:
  - id: default
    global-module: [mod-rrl/high, mod-stats]
`;

export async function measure(settings: Settings): Promise<Comparison[]> {
  const workload = new Workload(100_000 * settings.scale);
  const servers = await startBesideKnot({ config, zones: { [workload.origin]: workload.zoneText() } });
  return [
    {
      title: `UDP, ${formatCount(workload.records)} records, with mod-rrl and mod-stats`,
      unit: "queries per CPU second",
      rounds: await queriesPerCpuSecond(servers, workload, settings),
      targets: { Knot: { atLeast: 0.9 } },
    },
  ];
}
