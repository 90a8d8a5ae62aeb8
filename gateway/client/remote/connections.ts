import { setMaxListeners } from "node:events";
import type { Config } from "../../../schema/config/config.ts";
import type { Alarm, Clock } from "../../platform/clock.ts";
import { ExchangeError } from "../server.ts";
import { StreamConnection } from "../stream-connection.ts";
import type { Route } from "./route.ts";

const LONGEST_TIMER_MS = 2 ** 31 - 1;

interface Idle {
  readonly label: string;
  readonly connection: StreamConnection;
  readonly alarm: Alarm;
}

/** Opens connections to remotes, keeps idle ones for the next request, and remembers which addresses timed out. */
export class Connections {
  readonly #context: { readonly config: Config; readonly clock: Clock };
  readonly #stopping = new AbortController();
  /** The oldest first. */
  readonly #idle = new Set<Idle>();
  readonly #skippedUntil = new Map<string, number>();

  constructor(context: { readonly config: Config; readonly clock: Clock }) {
    this.#context = context;
    setMaxListeners(0, this.#stopping.signal);
  }

  async open({ server, source }: Route): Promise<StreamConnection> {
    const { config, clock } = this.#context;
    const address = `${source} ${server.host}@${server.port}`;
    if (clock.elapsed() < (this.#skippedUntil.get(address) ?? 0)) {
      throw new ExchangeError(server, "network", "skipped for remote-retry-delay after a timeout");
    }
    this.#skippedUntil.delete(address);
    const timeoutMs = config.server["tcp-remote-io-timeout"] || LONGEST_TIMER_MS;
    try {
      return await StreamConnection.open(server, { timeoutMs, source, signal: this.#stopping.signal });
    } catch (error) {
      if (error instanceof ExchangeError && error.kind === "timeout") {
        this.#skippedUntil.set(address, clock.elapsed() + config.server["remote-retry-delay"] / 1000);
      }
      throw error;
    }
  }

  /** The remote may have closed it meanwhile. */
  takeIdle(label: string): StreamConnection | undefined {
    const idle = this.#idle.values().find((other) => other.label === label);
    if (idle === undefined) return undefined;
    this.#idle.delete(idle);
    idle.alarm.cancel();
    return idle.connection;
  }

  keep(label: string, connection: StreamConnection): void {
    const { config, clock } = this.#context;
    const alarm = clock.after(config.server["remote-pool-timeout"], () => this.#close(idle));
    const idle = { label, connection, alarm };
    this.#idle.add(idle);
    for (const oldest of this.#idle) {
      if (this.#idle.size <= config.server["remote-pool-limit"]) break;
      this.#close(oldest);
    }
  }

  closeIdle(): void {
    for (const idle of this.#idle) this.#close(idle);
  }

  stop(): void {
    this.closeIdle();
    this.#stopping.abort(new Error("the server is stopping"));
  }

  #close(idle: Idle): void {
    this.#idle.delete(idle);
    idle.alarm.cancel();
    idle.connection.close();
  }
}
