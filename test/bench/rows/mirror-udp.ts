import { mirrorConfig, publish } from "../../authority/mirror/mirroring.ts";
import { startKnot } from "../../interop/peers/knot.ts";
import { startSheetbend } from "../../support/sheetbend.ts";
import { READ_TOKEN, startWorkerd } from "../../support/workerd.ts";
import { type Comparison, formatCount, type Settings, US } from "../comparison.ts";
import { queriesPerCpuSecond } from "../dnsperf.ts";
import { asPublished } from "../mirroring.ts";
import { ON_SERVER_CORE as wrapper } from "../usage.ts";
import { Workload } from "../workload.ts";

export async function measure(settings: Settings): Promise<Comparison[]> {
  const workload = new Workload(100_000 * settings.scale);
  const edge = await startWorkerd();
  await publish(edge, [asPublished(workload)]);
  const servers = {
    [US]: await startSheetbend({ config: mirrorConfig(edge.url), files: { "read.token": READ_TOKEN }, wrapper }),
    Knot: await startKnot({ zones: { [workload.origin]: workload.zoneText() }, wrapper }),
  };
  return [
    {
      title: `UDP on a mirror, ${formatCount(workload.records)} records`,
      unit: "queries per CPU second",
      rounds: await queriesPerCpuSecond(servers, workload, settings),
      targets: { Knot: { atLeast: 1 } },
    },
  ];
}
