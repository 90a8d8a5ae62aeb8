import { Command } from "commander";

export function initCommand(): Command {
  return new Command("init")
    .description("write a starter config, zone, wrangler.toml and deploy pipeline")
    .argument("<dir>", "where to write them; it is created if need be")
    .option("--domain <name>", "the first zone", "example.com")
    .addHelpText("after", "\nExample:\n  sheetbend init dns --domain example.org")
    .action(async (directory: string, { domain }: { domain: string }) => {
      const { writeStarter } = await import("./starter.ts");
      for (const path of writeStarter(directory, domain)) console.log(`wrote ${path}`);
      console.log("\nNext, in that directory:\n  sheetbend dev -c sheetbend.conf");
    });
}
