import { signWithKnot } from "../../interop/peers/tools.ts";
import { type Comparison, formatCount, type Settings } from "../comparison.ts";
import { queriesPerCpuSecond } from "../dnsperf.ts";
import { startBesideKnot } from "../servers.ts";
import { Workload } from "../workload.ts";

// RFC 9276 §3.1: no extra iterations and no salt.
const POLICIES = { NSEC: {}, NSEC3: { nsec3: "on", "nsec3-iterations": 0, "nsec3-salt-length": 0 } };

export async function measure(settings: Settings): Promise<Comparison[]> {
  const workload = new Workload(100_000 * settings.scale);
  const comparisons = [];
  for (const [denial, policy] of Object.entries(POLICIES)) {
    const signed = await signWithKnot(workload.origin, workload.zoneText(), { ...policy, "signing-threads": 2 });
    const servers = await startBesideKnot({ zones: { [workload.origin]: signed } });
    comparisons.push({
      title: `UDP with DO, ${formatCount(workload.records)} records, signed with ${denial}`,
      unit: "queries per CPU second",
      rounds: await queriesPerCpuSecond(servers, workload, settings, { signed: true }),
      targets: { Knot: { atLeast: 0.95 } },
    });
    for (const server of Object.values(servers)) await server.stop();
  }
  return comparisons;
}
