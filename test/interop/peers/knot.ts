import { knotConfig } from "../../support/knot-config.ts";
import { NameServer, type Software, type StartOptions } from "../../support/name-server.ts";
import { outputOf } from "../../support/program.ts";

const FEW_THREADS = "server:\n    tcp-workers: 1\n    background-workers: 1\n";

export const knot: Software = {
  configFile: "knot.conf",
  configText: (setup, place) => FEW_THREADS + knotConfig(setup, place),
  commandLine: (configPath) => ["knotd", "-c", configPath],
  started: "server started",
  reloaded: "configuration reloaded",
};

/** Takes the same `config` as `startSheetbend`. Knot wants an id defined before it is used. */
export async function startKnot(options: StartOptions): Promise<NameServer> {
  return (await NameServer.prepare(knot, options)).start();
}

export function knotc(server: NameServer, ...args: string[]): Promise<string> {
  return outputOf(["knotc", "-c", server.configPath, ...args]);
}

export function keymgr(server: NameServer, ...args: string[]): Promise<string> {
  return outputOf(["keymgr", "-c", server.configPath, ...args]);
}
