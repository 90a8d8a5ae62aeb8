import { messageOf } from "../../../../engine/problem.ts";
import { repeat } from "../../../platform/clock.ts";
import type { ModuleContext, OptionsOf, RunningModule } from "../running.ts";
import { RoseDatabase } from "./database.ts";

const POLL_SECONDS = 1;

export function startRosedb(options: OptionsOf<"mod-rosedb">, context: ModuleContext): RunningModule {
  const { name, replace } = context;
  const database = new RoseDatabase(options.dbdir);
  let seen = database.stamp;
  const spec = { name: "mod-rosedb", records: database.records() } as const;
  const follow = (): void => {
    const { stamp } = database;
    if (stamp !== seen) replace({ ...spec, records: database.records() });
    seen = stamp;
  };
  const polling = repeat(context.clock, POLL_SECONDS, () => {
    try {
      follow();
    } catch (error) {
      context.log.throttled("error", { op: name }, `kept as it was: ${messageOf(error)}`);
    }
  });
  return {
    spec,
    refresh() {
      // The file may have been replaced by another.
      database.close();
      seen = Number.NaN;
      follow();
    },
    stop() {
      polling.cancel();
      database.close();
    },
  };
}
