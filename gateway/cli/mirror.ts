import { Command } from "commander";
import type { MirrorOptions } from "./mirror/config.ts";

const HELP = `
The read token comes from --token-file, or else from SHEETBEND_READ_TOKEN.
The config that these options stand for is written to mirror.conf in the storage directory. Name that with -c for
\`doctor\` or \`zone-status\`, or copy it as the start of a config for \`serve\`, to add secondaries or other options.

Example:
  sheetbend mirror https://dns.example.org --listen 0.0.0.0@53 --listen ::@53 --storage /var/lib/sheetbend`;

export function mirrorCommand(): Command {
  const collect = (address: string, earlier: string[] = []): string[] => [...earlier, address];
  return new Command("mirror")
    .description("serve the edge's zones on port 53, with no config file")
    .argument("<url>", "the Worker's base URL")
    .requiredOption("--listen <address@port>", "where to answer; may be repeated", collect)
    .requiredOption("--storage <directory>", "where the zones are kept between runs")
    .option("--token-file <file>", "a file that holds the read token")
    .option("--poll-interval <time>", "how often to ask the edge for news (default: 10s)")
    .option("--force", "at the start, follow the edge even if it is empty or another one")
    .addHelpText("after", HELP)
    .action(async (url: string, options: MirrorOptions & { force?: boolean }) => {
      const { writeMirrorConfig } = await import("./mirror/config.ts");
      const { runGateway } = await import("./run-gateway.ts");
      const gateway = await runGateway({ configPath: await writeMirrorConfig(url, options) });
      if (options.force) await gateway.running.mirrors.poll({ insists: true });
    });
}
