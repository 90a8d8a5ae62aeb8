import { Command } from "commander";
import { withConfigFile } from "./control/options.ts";

const HELP = `
Makes the tokens, runs wrangler if the Worker differs, publishes, and asks the edge for each zone's SOA.
It is safe to run again, after any failure too.

Example:
  sheetbend init dns --domain example.org && cd dns && npx sheetbend deploy`;

export function deployCommand(): Command {
  return withConfigFile(new Command("deploy"))
    .description("put the Worker and the zones on Cloudflare, and check the answers")
    .option("--replace-tokens", "give the Worker this project's tokens in place of its own, making any that is missing")
    .addHelpText("after", HELP)
    .action(async ({ config, replaceTokens }: { config: string; replaceTokens?: boolean }) => {
      const { deploy } = await import("./deploy/run.ts");
      if (!(await deploy(config, replaceTokens === true))) process.exitCode = 1;
    });
}
