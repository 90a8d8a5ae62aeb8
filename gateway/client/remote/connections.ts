import { setMaxListeners } from "node:events";
import type { Config } from "../../../schema/config/config.ts";
import type { Clock } from "../../platform/clock.ts";
import { openConnection } from "../open-connection.ts";
import { Pool } from "../pool.ts";
import type { MessageConnection } from "../server.ts";
import { ExchangeError } from "../server.ts";
import type { Route } from "./route.ts";

const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Opens connections to remotes, keeps idle ones for the next request, and remembers which addresses timed out. */
export class Connections {
  readonly #context: { readonly config: Config; readonly clock: Clock };
  readonly #stopping = new AbortController();
  readonly idle: Pool<MessageConnection>;
  readonly #skippedUntil = new Map<string, number>();

  constructor(context: { readonly config: Config; readonly clock: Clock }) {
    this.#context = context;
    this.idle = new Pool(context.clock);
    setMaxListeners(0, this.#stopping.signal);
  }

  async open({ server, source }: Route): Promise<MessageConnection> {
    const { config, clock } = this.#context;
    const address = `${source} ${server.host}@${server.port}`;
    if (clock.elapsed() < (this.#skippedUntil.get(address) ?? 0)) {
      throw new ExchangeError(server, "network", "skipped for remote-retry-delay after a timeout");
    }
    this.#skippedUntil.delete(address);
    const timeoutMs = config.server["tcp-remote-io-timeout"] || LONGEST_TIMER_MS;
    try {
      return await openConnection(server, { timeoutMs, source, signal: this.#stopping.signal });
    } catch (error) {
      if (error instanceof ExchangeError && error.kind === "timeout") {
        this.#skippedUntil.set(address, clock.elapsed() + config.server["remote-retry-delay"] / 1000);
      }
      throw error;
    }
  }

  keep(label: string, connection: MessageConnection): void {
    const { server } = this.#context.config;
    this.idle.keep(connection, server["remote-pool-timeout"], label, server["remote-pool-limit"]);
  }

  stop(): void {
    this.idle.trim(0);
    this.#stopping.abort(new Error("the server is stopping"));
  }
}
