import { existsSync } from "node:fs";
import { knot } from "../../interop/peers/knot.ts";
import type { Software } from "../../support/name-server.ts";
import { outputOf } from "../../support/program.ts";
import { gateway } from "../../support/sheetbend.ts";
import { alternate, type Comparison, formatCount, pick, type Settings, US } from "../comparison.ts";
import { StartupTrial } from "../startup.ts";
import { SortedWorkload } from "../workload.ts";

const HOST_NODE = existsSync("/usr/bin/node") ? "/usr/bin/node" : process.execPath;

/** As `sorted-zone`, but from the source files, and through the host's Node, which hands over to ours if it is old. */
export async function measure({ rounds, scale }: Settings): Promise<Comparison[]> {
  const workload = new SortedWorkload(1_000_000 * scale);
  const trial = new StartupTrial([workload]);
  const checkout: Software = { ...gateway, commandLine: (path) => gateway.commandLine(path).with(0, HOST_NODE) };
  const version = (await outputOf([HOST_NODE, "--version"])).trim();
  const starts = await alternate({ [US]: checkout, Knot: knot }, rounds, (software) => trial.firstStart(software));
  return [
    {
      title: `One zone of ${formatCount(workload.records)} sorted records, from a checkout on Node ${version}`,
      unit: "seconds to the first answer",
      rounds: pick(starts, "start"),
      targets: { Knot: { atMost: 1.3 } },
    },
  ];
}
