// The Worker in a workerd of its own. Miniflare would put its routing, compression and storage in the same thread.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { wranglerSetting } from "../../gateway/cli/dev/local-edge.ts";
import { freePort } from "../support/ports.ts";
import { Program } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { deployedBundle } from "../support/workerd.ts";

const WORKERD: string = createRequire(import.meta.resolve("miniflare"))("workerd").default;

/** All that it fetches goes to `storage`, a host and port that stand in for KV and D1. */
export async function startLoneWorker(storage: string, token: string): Promise<{ url: string; workerd: Program }> {
  const address = `127.0.0.1:${await freePort()}`;
  const config = `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "storage", external = (address = "${storage}", http = ())),
        (name = "sheetbend", worker = (
          modules = [(name = "worker.js", esModule = embed "worker.js"), (name = "bundle.js", esModule = embed "bundle.js")],
          compatibilityDate = "${wranglerSetting("compatibility_date")}",
          bindings = [(name = "SHEETBEND_PUBLISH_TOKEN", text = "${token}")],
          globalOutbound = "storage"))],
      sockets = [(name = "http", address = "${address}", http = (), service = "sheetbend")]);`;
  const cwd = scratchDirectory({
    "config.capnp": config,
    "worker.js": readFileSync(join(import.meta.dirname, "remote-storage-worker.js")),
    "bundle.js": await deployedBundle(),
  });
  const workerd = new Program([WORKERD, "serve", "--control-fd=1", "config.capnp"], { cwd }).spawn();
  await workerd.waitForLog('"listen"');
  return { url: `http://${address}`, workerd };
}
