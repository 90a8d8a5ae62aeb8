import { Gateway, type GatewayOptions } from "../gateway.ts";

/** Starts the gateway under the process's signals: SIGHUP reloads, and SIGTERM or SIGINT stops it and exits. */
export async function runGateway(options: GatewayOptions, beforeExit?: () => Promise<void>): Promise<Gateway> {
  let running: Gateway | undefined;
  // A signal can come twice, from the terminal and from a launcher, so the handlers stay.
  const stop = async (): Promise<void> => {
    running?.log.info({}, "stopping");
    await running?.stop();
    await beforeExit?.();
    process.exit(0);
  };
  let stopping: Promise<void> | undefined;
  for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => (stopping ??= stop()));
  // The gateway logs why a start or a reload failed.
  process.on("SIGHUP", () => starting.then((gateway) => gateway.reload()).catch(() => {}));
  // Losing the log's reader is no reason to stop answering.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  const starting = Gateway.start(options);
  running = await starting;
  // With nothing to listen on, nothing else would keep the process alive.
  setInterval(() => {}, 2 ** 30);
  return running;
}
