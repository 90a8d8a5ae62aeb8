import { Command } from "commander";

export function serveCommand(): Command {
  return new Command("serve")
    .description("run the gateway in the foreground")
    .requiredOption("-c, --config <file>", "the config file")
    .addHelpText(
      "after",
      "\nSIGHUP reloads the config and the zones.\n\nExample:\n  sheetbend serve -c /etc/knot/knot.conf",
    )
    .action(async ({ config }: { config: string }) => {
      const { runGateway } = await import("./run-gateway.ts");
      await runGateway({ configPath: config });
    });
}
