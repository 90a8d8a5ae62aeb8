import { installedGateway } from "../../support/installed-copy.ts";
import { alternate, type Comparison, formatCount, pick, type Settings, US } from "../comparison.ts";
import { StartupTrial, smallZones } from "../startup.ts";
import { Workload } from "../workload.ts";

const UNITS = { start: "seconds to the first answer", memory: "resident MB" } as const;

/** Us beside ourselves with a tenth of the work. Node's own cost flatters that ratio, so it is shown too. */
export async function measure({ rounds: roundCount, scale }: Settings): Promise<Comparison[]> {
  const [records, zones] = [1_000_000 * scale, 10_000 * scale];
  const trials = {
    empty: new StartupTrial(smallZones(1)),
    "few records": new StartupTrial([new Workload(records / 10)]),
    records: new StartupTrial([new Workload(records)]),
    "few zones": new StartupTrial(smallZones(zones / 10)),
    zones: new StartupTrial(smallZones(zones)),
  };
  const gateway = await installedGateway();
  const rounds = await alternate(trials, roundCount, (trial) => trial.firstStart(gateway));

  return Object.entries({ records, zones }).flatMap(([kind, count]) =>
    (["start", "memory"] as const).map((figure) => {
      const { empty, [kind]: all, [`few ${kind}`]: tenth } = pick(rounds, figure);
      return {
        title: `${formatCount(count)} ${kind}`,
        unit: UNITS[figure],
        rounds: { [US]: all, "a tenth": tenth, empty },
        targets: { "a tenth": { atMost: 12 } },
      };
    }),
  );
}
