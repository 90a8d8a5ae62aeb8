import { Gateway, type GatewayOptions } from "../../gateway/gateway.ts";
import { apiSetup } from "../admin/http/api-client.ts";
import { atEnd } from "./cleanup.ts";
import { FakeClock } from "./clock.ts";
import { NameServer } from "./name-server.ts";
import { gateway as software } from "./sheetbend.ts";

/**
 * The real gateway on real sockets, but inside the test's process and on a clock that the test moves.
 * Takes what `startSheetbend` does. `server` has the port, the directory, `ask` and `write`.
 * With `api`, every config that is written turns the HTTP API on, which makes days on a fake clock slow.
 */
export async function startInProcess({ clock = new FakeClock(), api = false, ...options }) {
  const { call = undefined, config = "", files = {} } = api ? await apiSetup() : {};
  const configText = (setup, place) => software.configText(setup, place) + config;
  const server = await NameServer.prepare(
    { ...software, configText },
    { ...options, files: { ...files, ...options.files } },
  );
  const log = [];
  const logSink = ({ severity, text }) => log.push(`${severity}: ${text}`);
  /** Also starts a stopped gateway again, on the same port and files. */
  const start = async () => {
    const gateway = await startGateway({ configPath: server.configPath, clock, logSink, call });
    atEnd(() => gateway.stop());
    return gateway;
  };
  return { gateway: await start(), server, clock, log, start };
}

/** A gateway that runs in this process. `call` is the client of its API, if it has one. */
export async function startGateway({ call = undefined, ...options }) {
  const gateway = await Gateway.start(options as GatewayOptions);
  return {
    get config() {
      return gateway.running.config;
    },
    reload: () => gateway.reload(),
    stop: () => gateway.stop(),
    stopped: gateway.stopped,
    call,
    clock: options.clock,
  };
}

/** A line for a provider. No other timer has this span, so a test can tell the pause between two polls. */
export const POLLED = "    poll-interval: 7\n";

/** Has every provider look for changes now, and waits until it has taken them. A folder may pause for a second only. */
export function pollProviders({ clock, config }) {
  const providers = [...config.provider.values()];
  if (providers.some((entry) => entry["poll-interval"] !== 7)) throw new Error("give each provider the line POLLED");
  return clock.skipPause(7, ...(providers.some(({ type }) => type === "directory") ? [1] : []));
}

export const UPDATE = { kind: "edit", serial: "advance", whenFrozen: "wait" };
