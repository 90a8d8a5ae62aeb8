import { Command } from "commander";
import { withConfigFile } from "./control/options.ts";

interface Options {
  readonly config: string;
  readonly force?: boolean;
  readonly prune?: boolean;
}

const HELP = `
Only pages that the edge lacks are sent, and nothing served changes before the last step.
The exit code is 1 if any zone did not load or was held back.

Example:
  SHEETBEND_PUBLISH_TOKEN=... sheetbend publish -c knot.conf`;

export function publishCommand(): Command {
  return withConfigFile(new Command("publish"))
    .description("compile the zones of a config and publish them to its edge")
    .option("--force", "publish a zone even if the edge has a later serial")
    .option("--prune", "remove every zone that this config lacks, whoever published it")
    .addHelpText("after", HELP)
    .action(publish);
}

async function publish({ config, ...flags }: Options): Promise<void> {
  const { openPipeline } = await import("../authority/publish/pipeline.ts");
  const { runPublish } = await import("./publish/run.ts");
  if ((await runPublish(openPipeline(config), flags)).failed) process.exitCode = 1;
}
