import { spawn } from "node:child_process";
import { once } from "node:events";
import { resolve } from "node:path";
import type { Config } from "../../../schema/config/config.ts";
import { storedItem } from "../../platform/config/database.ts";
import { resolveWritten } from "../../platform/config/load.ts";
import { systemProblem } from "../../platform/system-error.ts";
import type { ConfigOptions } from "../control/options.ts";
import { configPathOf } from "../control/options.ts";
import { runGateway } from "../run-gateway.ts";

export interface KnotdOptions extends ConfigOptions {
  readonly socket?: string;
  readonly daemonize?: string | true;
  readonly verbose?: boolean;
}

/** Set for the process that goes on in the background. */
const DAEMON = "SHEETBEND_DAEMON";

export async function runKnotd(options: KnotdOptions): Promise<void> {
  const configPath = resolve(await configPathOf(options));
  const socket = options.socket && resolve(options.socket);
  const { daemonize, verbose } = options;
  if (daemonize !== undefined) {
    const args = ["-c", configPath, ...(socket ? ["-s", socket] : []), ...(verbose ? ["-v"] : [])];
    // getopt takes the "=" of -d=DIR for part of the value, and Knot's help shows it so.
    return startDaemon(args, daemonize === true ? "/" : daemonize.replace(/^=/, ""));
  }
  const adjust = (config: Config): Config => ({
    ...config,
    control: socket ? { ...config.control, listen: [socket] } : config.control,
    log: verbose ? withDebugLog(config.log) : config.log,
  });
  await runGateway({ configPath, adjust });
  if (process.env[DAEMON]) process.send?.("started");
}

function withDebugLog(rules: Config["log"]): Config["log"] {
  const items = [storedItem("log", "stdout", "target", ["stdout"]), storedItem("log", "stdout", "any", ["debug"])];
  return new Map([...rules, ...(resolveWritten({ items, directory: "/" }).config?.log ?? [])]);
}

/** Unlike knotd, it waits for the start, so that a failure is seen and gives an exit code. */
async function startDaemon(args: readonly string[], cwd: string): Promise<void> {
  const child = spawn(process.execPath, [...process.execArgv, process.argv[1], ...args], {
    cwd,
    detached: true,
    stdio: ["ignore", "ignore", "pipe", "ipc"],
    env: { ...process.env, [DAEMON]: "1" },
  });
  child.stderr?.pipe(process.stderr);
  const started = once(child, "message").then(() => 0);
  const ended = once(child, "close").then(() => 1);
  const code = await Promise.race([started, ended]).catch((error) => {
    throw systemProblem(`cannot start in ${cwd}`, error);
  });
  process.exit(code);
}
