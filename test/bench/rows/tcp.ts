import { type Comparison, formatCount, type Rounds, type Settings } from "../comparison.ts";
import { queriesPerCpuSecond } from "../dnsperf.ts";
import { startBesideKnot } from "../servers.ts";
import { oneAtATime } from "../stream-load.ts";
import { Workload } from "../workload.ts";

export async function measure(settings: Settings): Promise<Comparison[]> {
  const workload = new Workload(100_000 * settings.scale);
  const servers = await startBesideKnot({ zones: { [workload.origin]: workload.zoneText() } });
  const over = async (shape: string, atLeast: number, rounds: Promise<Rounds<number>>): Promise<Comparison> => ({
    title: `TCP, ${shape}, ${formatCount(workload.records)} records`,
    unit: "queries per CPU second",
    rounds: await rounds,
    targets: { Knot: { atLeast } },
  });
  return [
    await over(
      "100 queries in flight on one connection",
      1,
      queriesPerCpuSecond(servers, workload, settings, { tcp: true }),
    ),
    await over("100 connections with one query in flight on each", 1.1, oneAtATime("tcp", servers, workload, settings)),
    await over("a connection for each query", 1, oneAtATime("reconnect", servers, workload, settings)),
  ];
}
