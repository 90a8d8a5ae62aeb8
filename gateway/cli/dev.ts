import { randomUUID } from "node:crypto";
import { Command, InvalidArgumentError } from "commander";
import type { RunningGateway } from "../admin/operations/running-gateway.ts";
import { withConfigFile } from "./control/options.ts";

const SIGNALS = ["SIGHUP", "SIGINT", "SIGTERM"] as const;

const HELP = `
The Worker keeps nothing between runs, and the edge that the config names is left alone.
Saving a zone file reloads it. SIGHUP reloads the config.
The Worker gets SHEETBEND_PUBLISH_TOKEN, SHEETBEND_READ_TOKEN and the SHEETBEND_FORWARD_ variables of the environment.

Example:
  sheetbend dev -c knot.conf --edge-port 8787`;

export function devCommand(): Command {
  return withConfigFile(new Command("dev"))
    .description("run the gateway and the Worker on this machine")
    .option("--edge-port <port>", "the Worker's port on 127.0.0.1, or 0 for a free one", parsePort, 8787)
    .addHelpText("after", HELP)
    .action(dev);
}

function parsePort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65535) return Number(text);
  throw new InvalidArgumentError("Give a port from 0 to 65535.");
}

async function dev({ config, edgePort }: { config: string; edgePort: number }): Promise<void> {
  const { bundleWorker, LocalEdge } = await import("./dev/local-edge.ts");
  const { watchZoneFiles } = await import("./dev/zone-watcher.ts");
  const { runGateway } = await import("./run-gateway.ts");
  const token = process.env.SHEETBEND_PUBLISH_TOKEN?.trim() || randomUUID();
  const variables = Object.fromEntries(
    Object.entries(process.env).flatMap(([name, value = ""]) =>
      name.startsWith("SHEETBEND_FORWARD_") || name === "SHEETBEND_READ_TOKEN" ? [[name, value]] : [],
    ),
  );
  const edge = await LocalEdge.start({
    modules: { "worker.js": await bundleWorker() },
    port: edgePort,
    token,
    variables,
  });
  // Miniflare would end the process on each of these, SIGHUP too. Its handler for "exit" stays.
  for (const signal of SIGNALS) process.removeAllListeners(signal);
  const gateway = await runGateway({ configPath: config, edge: { url: edge.url, token } }, () => edge.stop());
  watchZoneFiles(gateway.running.zones);
  await gateway.running.edge.settled();
  console.log(["", "Try:", ...sampleCommands(gateway.running, edge.url).map((line) => `  ${line}`)].join("\n"));
}

function sampleCommands({ config, edge }: RunningGateway, url: string): string[] {
  const zones = [...(edge.status()?.zones ?? [])];
  // A name that needs no quoting in a shell or a URL.
  const [name] = zones.find(([zone, { serial }]) => serial !== undefined && /^[\w.][\w./-]*$/.test(zone)) ?? [];
  if (name === undefined) return [`curl '${url}/health'`];
  const path = config.zone.get(name)?.["edge-publish"] === "private" ? `/forward/'"$SHEETBEND_FORWARD_SECRET"'` : "";
  const curl = `curl '${url}${path}/resolve?name=${name}&type=SOA'`;
  const listener = config.server.listen.find((address) => "host" in address);
  if (!listener) return [curl];
  const host = { "0.0.0.0": "127.0.0.1", "::": "::1" }[listener.host] ?? listener.host;
  return [`dig @${host} -p ${listener.port} ${name} SOA`, curl];
}
