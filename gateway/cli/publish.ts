import { Command } from "commander";
import { withConfigFile } from "./control/options.ts";
import type { PublishFlags } from "./publish/run.ts";

const HELP = `
With SHEETBEND_SIGNING_KEY set, it signs the zones that have dnssec-signing.
Only pages that the edge lacks are sent, and nothing served changes before the last step.
The exit code is 1 if any zone did not load or was held back.

Example:
  SHEETBEND_PUBLISH_TOKEN=... sheetbend publish -c knot.conf`;

export function publishCommand(): Command {
  return withConfigFile(new Command("publish"))
    .description("compile the zones of a config and publish them to its edge")
    .option("--force", "publish even over a later serial at the edge, or past edge.max-removals")
    .option("--prune", "remove every zone that this config lacks, whoever published it")
    .option("--new-keys", "publish a signed zone even with keys that share no KSK with the edge's, or with none")
    .addHelpText("after", HELP)
    .action(publish);
}

async function publish({ config, ...flags }: PublishFlags & { config: string }): Promise<void> {
  const { openPipeline } = await import("../authority/publish/pipeline/open.ts");
  const { runPublish } = await import("./publish/run.ts");
  if ((await runPublish(openPipeline(config), flags)).failed) process.exitCode = 1;
}
