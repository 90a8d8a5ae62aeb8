import { Command } from "commander";
import { IS_SMALL_PACKAGE } from "../platform/package.ts";

export function initCommand(): Command {
  return new Command("init")
    .description("write a project: a config, a zone, wrangler.toml, package.json and a pipeline")
    .argument("<dir>", "where to write them; it is created if need be")
    .option("--domain <name>", "the first zone", "example.com")
    .addHelpText("after", "\nExample:\n  sheetbend init dns --domain example.org")
    .action(async (directory: string, { domain }: { domain: string }) => {
      const { writeStarter } = await import("./init/starter.ts");
      for (const path of await writeStarter(directory, domain)) console.log(`wrote ${path}`);
      if (IS_SMALL_PACKAGE) {
        const install = "npm install FILE, where FILE is what `npm pack` makes in Sheetbend's checkout";
        console.log(`\nThe project needs the full package, sheetbend. In that directory:\n  ${install}`);
      }
      console.log(
        "\nNext, in that directory:\n  npx sheetbend dev       to try it here\n  npx sheetbend deploy    to put it on Cloudflare",
      );
    });
}
