import { Gateway, type GatewayOptions } from "../gateway.ts";
import { giveBackMemory } from "../platform/threads/collect.ts";

/** The first answers go before the tidying, and reloads in quick succession share one. */
const TIDY_DELAY_MS = 250;

/** Starts the gateway as the process's purpose: SIGHUP reloads it, SIGTERM or SIGINT stops it, and then we exit. */
export async function runGateway(options: GatewayOptions, beforeExit?: () => Promise<void>): Promise<Gateway> {
  let running: Gateway | undefined;
  const ended = Promise.withResolvers<void>();
  void ended.promise.then(beforeExit).finally(() => process.exit(0));
  // A signal can come twice, from the terminal and from a launcher, so the handlers stay.
  for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => (running ? running.stop() : ended.resolve()));
  // The gateway logs why a start or a reload failed.
  process.on("SIGHUP", () => starting.then((gateway) => gateway.reload()).catch(() => {}));
  const reloadZones = (gateway: Gateway) => Promise.all(Array.from(gateway.running.zones, (zone) => zone.reload()));
  process.on("SIGUSR1", () => starting.then(reloadZones).catch(() => {}));
  // Losing the log's reader is no reason to stop answering.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  // Timers do not keep the process alive, and there may be nothing to listen on.
  setInterval(() => {}, 2 ** 30);
  let tidying: NodeJS.Timeout | undefined;
  const afterLoading = (): void => {
    clearTimeout(tidying);
    tidying = setTimeout(giveBackMemory, TIDY_DELAY_MS);
  };
  const starting = Gateway.start({ ...options, afterLoading });
  running = await starting;
  void running.stopped.then(ended.resolve);
  return running;
}
