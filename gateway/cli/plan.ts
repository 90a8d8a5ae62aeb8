import { styleText } from "node:util";
import { Command } from "commander";
import { withConfigFile } from "./control/options.ts";

interface Options {
  readonly config: string;
  readonly force?: boolean;
  readonly prune?: boolean;
}

const HELP = `
Exit code: 0 if the edge is up to date, 2 if publishing would change it,
1 on an error, such as a zone that does not load or would be held back.

Example:
  sheetbend plan -c knot.conf`;

export function planCommand(): Command {
  return withConfigFile(new Command("plan"))
    .description("show, record by record, what publish would change")
    .option("--force", "as for publish")
    .option("--prune", "as for publish")
    .addHelpText("after", HELP)
    .action(plan);
}

async function plan({ config, force, prune }: Options): Promise<void> {
  const { formatRecord } = await import("../../engine/records/rdata.ts");
  const { compileDesiredState, openPipeline, reportHeld, withRetries } = await import(
    "../authority/publish/pipeline.ts"
  );
  const { planPublish } = await import("../authority/publish/plan.ts");
  const { describeChange } = await import("../authority/publish/publisher.ts");
  const { edgeView } = await import("../client/edge/target.ts");
  const pipeline = openPipeline(config);
  const { desired, broken } = await compileDesiredState(pipeline);
  const { version, zones, held, settingsDiffer } = await withRetries(() =>
    planPublish(edgeView(pipeline.config), desired, { explicit: true, force, prune }, Date.now() / 1000),
  );

  for (const zone of zones) {
    console.log(styleText("bold", `${zone.name} ${describeChange(zone)}`));
    for (const record of zone.removed) console.log(styleText("red", `- ${formatRecord(record)}`));
    for (const record of zone.added) console.log(styleText("green", `+ ${formatRecord(record)}`));
  }
  if (settingsDiffer) console.log(styleText("bold", "server settings changed"));
  reportHeld(held);
  const differs = zones.length > 0 || settingsDiffer;
  console.log(
    differs ? `publishing would replace version ${version}` : `publishing would not change version ${version}`,
  );
  if (broken > 0 || held.size > 0) process.exitCode = 1;
  else if (differs) process.exitCode = 2;
}
