import { createServer, type RequestListener, type Server } from "node:http";
import { getRequestListener } from "@hono/node-server";
import type { Endpoint } from "../../../schema/config/config.ts";
import { bindServer } from "../../server/listen/bind.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import { RecentTraffic } from "../statistics/recent-traffic.ts";
import type { Tokens } from "./app.ts";
import { httpApp } from "./app.ts";

const MAX_CONNECTIONS = 256;
const TIMEOUTS = { headersTimeout: 10_000, requestTimeout: 60_000, connectionsCheckingInterval: 1000 };
/** For a client that has stopped reading. It is above the time that a large zone's commit may take. */
const SILENCE_MS = 300_000;

/** The sockets of `control.listen-http`. They are bound early, and answer 503 until the gateway has started. */
export class HttpServers {
  readonly #gateway: RunningGateway;
  readonly #servers: Server[] = [];
  readonly #listener: RequestListener;
  readonly #traffic: RecentTraffic;
  #started = false;

  constructor(gateway: RunningGateway, tokens: () => Tokens) {
    this.#gateway = gateway;
    this.#traffic = new RecentTraffic(gateway.clock, gateway.dispatcher.traffic);
    const app = httpApp(gateway, { tokens, isReady: () => this.#started }, this.#traffic);
    this.#listener = getRequestListener(app.fetch, { overrideGlobalObjects: false });
  }

  async bind(endpoints: readonly Endpoint[]): Promise<void> {
    for (const endpoint of endpoints) {
      const server = createServer(TIMEOUTS, this.#listener).setTimeout(SILENCE_MS);
      server.maxConnections = MAX_CONNECTIONS;
      this.#servers.push(server);
      await bindServer(server, "HTTP API", endpoint, this.#gateway.log);
      server.on("error", ({ message }) => this.#gateway.log.throttled("warning", { op: "HTTP API" }, message));
    }
  }

  start(): void {
    this.#started = true;
  }

  close(): void {
    this.#traffic.stop();
    for (const server of this.#servers) server.close().closeAllConnections();
  }
}
