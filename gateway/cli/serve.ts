import { Command } from "commander";
import { type ConfigOptions, configPathOf, withConfigOptions } from "./control/options.ts";

export function serveCommand(): Command {
  return withConfigOptions(new Command("serve"))
    .description("run the gateway in the foreground")
    .addHelpText(
      "after",
      "\nSIGHUP reloads the config and the zones, and SIGUSR1 the zones alone.\n\nExample:\n  sheetbend serve -c /etc/knot/knot.conf",
    )
    .action(async (options: ConfigOptions) => {
      const { runGateway } = await import("./run-gateway.ts");
      await runGateway({ configPath: await configPathOf(options) });
    });
}
