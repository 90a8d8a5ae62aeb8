import { Command } from "commander";
import { formatProblem } from "../../engine/problem.ts";

export function confCheckCommand(): Command {
  return new Command("conf-check")
    .description("check a config file and list every problem in it")
    .requiredOption("-c, --config <file>", "the config file")
    .addHelpText("after", "\nExample:\n  sheetbend conf-check -c /etc/knot/knot.conf")
    .action(async ({ config: path }: { config: string }) => {
      const { loadConfig } = await import("../config/load.ts");
      const { config, problems } = loadConfig(path);
      for (const problem of problems) console.error(formatProblem(problem));
      if (config) console.log("Configuration is valid");
      else process.exitCode = 1;
    });
}
