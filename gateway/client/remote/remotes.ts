import { messageOf } from "../../../engine/problem.ts";
import type { Message } from "../../../engine/wire/message.ts";
import type { Config, Remote } from "../../../schema/config/config.ts";
import type { Clock } from "../../platform/clock.ts";
import type { Service } from "../../platform/service.ts";
import { PooledServer } from "../pooled-server.ts";
import { ExchangeError, formatServer } from "../server.ts";
import { Connections } from "./connections.ts";
import { Conversation, type Outgoing } from "./conversation.ts";
import type { Route } from "./route.ts";
import { routesTo } from "./route.ts";

/** Requests to the servers of the `remote` section, over TCP or TLS. A failure's message is ready for the log. */
export class Remotes implements Service {
  readonly #connections: Connections;
  readonly #context: { readonly config: Config; readonly clock: Clock };
  /** Those of `exchange`, by remote, server and source. */
  readonly #pooled = new Map<string, PooledServer>();

  constructor(context: { readonly config: Config; readonly clock: Clock }) {
    this.#context = context;
    this.#connections = new Connections(context);
  }

  /** An idle connection may have been checked against certificates that are no longer trusted. */
  reconfigure(): void {
    this.#connections.idle.trim(0);
    for (const server of this.#pooled.values()) server.release();
    this.#pooled.clear();
  }

  stop(): void {
    this.#connections.stop();
    for (const server of this.#pooled.values()) server.close();
  }

  /** The first verified reply from one of the remote's addresses, whatever its rcode. */
  ask(remote: Remote, request: Outgoing): Promise<{ reply: Message; peer: string }> {
    return this.converse(remote, async (talk) => ({ reply: await talk.ask(request), peer: talk.peer }));
  }

  /** Sends one message as it is, over a kept connection. Throws ExchangeError. */
  exchange(remote: Remote, { server, source }: Route, message: Uint8Array, timeoutMs: number): Promise<Uint8Array> {
    // With the remote's id, since another remote at this address may trust other certificates.
    const key = `${remote.id} ${formatServer(server)} ${source}`;
    const pooled = this.#pooled.get(key) ?? new PooledServer(server, source, this.#context.clock);
    this.#pooled.set(key, pooled);
    return pooled.ask(message, timeoutMs);
  }

  /** Does `work` with each of the remote's addresses in turn, until it succeeds with one or `signal` breaks it off. */
  async converse<Result>(
    remote: Remote,
    work: (talk: Conversation) => Promise<Result>,
    signal?: AbortSignal,
  ): Promise<Result> {
    const { config, clock } = this.#context;
    const failures: string[] = [];
    for (const route of routesTo(remote, config)) {
      signal?.throwIfAborted();
      const talk = new Conversation(remote, route, this.#connections, clock);
      const abandon = (): void => talk.abandon();
      signal?.addEventListener("abort", abandon);
      try {
        return await work(talk);
      } catch (error) {
        failures.push(error instanceof ExchangeError ? error.message : `${talk.peer}: ${messageOf(error)}`);
      } finally {
        signal?.removeEventListener("abort", abandon);
        talk.end();
      }
    }
    throw new Error(failures.join(", then "));
  }
}
