import { setImmediate } from "node:timers/promises";
import { Gateway } from "../../gateway/gateway.ts";
import { given } from "../../gateway/platform/context.ts";
import { atEnd } from "./cleanup.ts";
import { FakeClock } from "./clock.ts";
import { NameServer } from "./name-server.ts";
import { gateway as software } from "./sheetbend.ts";

/**
 * The real gateway on real sockets, but inside the test's process and on a clock that the test moves.
 * Takes what `startSheetbend` does. `server` has the port, the directory, `ask` and `write`.
 */
export async function startInProcess({ clock = new FakeClock(), ...options }) {
  const server = await NameServer.prepare(software, options);
  const log = [];
  const logSink = ({ severity, text }) => log.push(`${severity}: ${text}`);
  /** Also starts a stopped gateway again, on the same port and files. */
  const start = async () => {
    const gateway = await startGateway({ configPath: server.configPath, clock, logSink });
    atEnd(() => gateway.stop());
    return gateway;
  };
  return { gateway: await start(), server, clock, log, start };
}

/** Waits until no commit is under way, nor follows at once from the last. */
export async function quiet(zone) {
  for (let isBusy = true; isBusy; ) {
    await zone.settled();
    await setImmediate();
    await setImmediate();
    isBusy = await Promise.race([zone.settled().then(() => false), setImmediate(true)]);
  }
}

/** What an operator can ask of a gateway that runs in this process. */
export async function startGateway(options) {
  const gateway = await Gateway.start(options);
  return given(gateway.running, { stopped: gateway.stopped });
}

export const UPDATE = { kind: "edit", serial: "advance", whenFrozen: "wait" };
