import { join } from "node:path";
import { knotConfig } from "./knot-config.ts";
import { NameServer, type Software, type StartOptions } from "./name-server.ts";
import { freePort } from "./ports.ts";
import { type Outcome, type ProgramOptions, run } from "./program.ts";

export const CHECKOUT = join(import.meta.dirname, "../..");
export const SHEETBEND = [process.execPath, join(CHECKOUT, "bin/sheetbend.js")];

export const gateway: Software = {
  configFile: "sheetbend.conf",
  configText: knotConfig,
  commandLine: (configPath) => [...SHEETBEND, "serve", "-c", configPath],
  started: "server started",
  reloaded: "configuration reloaded",
};

/** Runs a command, such as `["conf-check", "-c", path]`, to its end. */
export function runSheetbend(args: string[], options?: ProgramOptions): Promise<Outcome> {
  return run([...SHEETBEND, ...args], options);
}

/** `sheetbend serve`, ready to answer. It stops with the test file. */
export async function startSheetbend(options: StartOptions): Promise<NameServer> {
  return (await NameServer.prepare(gateway, options)).start();
}

/** `sheetbend dev`: the gateway, and the Worker in workerd at `dohUrl` with the zones published. */
export async function startDev(options: StartOptions, program = SHEETBEND): Promise<NameServer & { dohUrl: string }> {
  const edgePort = await freePort();
  const dohUrl = `http://127.0.0.1:${edgePort}/dns-query`;
  const commandLine = (configPath: string) => [...program, "dev", "-c", configPath, "--edge-port", `${edgePort}`];
  const server = await (await NameServer.prepare({ ...gateway, commandLine }, options)).start();
  // The sample curl line comes last, after the first publish.
  await server.waitForLog("curl ");
  return Object.assign(server, { dohUrl });
}
