import { Command, Option } from "commander";
import { withConfigFile } from "./control/options.ts";
import type { PublishFlags } from "./publish/run.ts";

interface Options extends PublishFlags {
  readonly config: string;
  readonly format: "text" | "json" | "markdown";
}

const HELP = `
The read token is enough, and no signing key is needed.
Exit code: 0 if the edge is up to date, 2 if publishing would change it,
1 on an error, such as a zone that does not load or would be held back.

Example:
  sheetbend plan --format markdown`;

export function planCommand(): Command {
  return withConfigFile(new Command("plan"))
    .description("show, record by record, what publish would change")
    .addOption(new Option("--format <format>", "how to print it").choices(["text", "json", "markdown"]).default("text"))
    .option("--force", "as for publish")
    .option("--prune", "as for publish")
    .option("--new-keys", "as for publish")
    .addHelpText("after", HELP)
    .action(plan);
}

async function plan({ config, format, ...flags }: Options): Promise<void> {
  const { openPipeline } = await import("../authority/publish/pipeline/open.ts");
  const { planPublish } = await import("../authority/publish/pipeline/plan.ts");
  const { withRetries } = await import("../authority/publish/pipeline/retries.ts");
  const { keysInEnvironment } = await import("../authority/publish/pipeline/signing-keys.ts");
  const { edgeView } = await import("../client/edge/target.ts");
  const { PLAN_FORMATS, planDiffers } = await import("./publish/plan-formats.ts");
  const { reportHeld } = await import("./publish/run.ts");
  const pipeline = openPipeline(config);
  const options = { ...flags, keys: keysInEnvironment(), now: Date.now() / 1000 };
  const plan = await withRetries(() => planPublish(pipeline, edgeView(pipeline.config), options));
  reportHeld(plan.held);
  console.log(PLAN_FORMATS[format](plan));
  if (plan.broken > 0 || plan.held.size > 0) process.exitCode = 1;
  else if (planDiffers(plan)) process.exitCode = 2;
}
