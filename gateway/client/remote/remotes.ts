import { messageOf } from "../../../engine/problem.ts";
import type { Message } from "../../../engine/wire/message.ts";
import type { Config, Remote } from "../../../schema/config/config.ts";
import type { Clock } from "../../platform/clock.ts";
import { ExchangeError } from "../server.ts";
import { Connections } from "./connections.ts";
import { Conversation, type Outgoing } from "./conversation.ts";
import { routesTo } from "./route.ts";

/** Requests to the servers of the `remote` section, over TCP or TLS. A failure's message is ready for the log. */
export class Remotes {
  readonly connections: Connections;
  readonly #context: { readonly config: Config; readonly clock: Clock };

  constructor(context: { readonly config: Config; readonly clock: Clock }) {
    this.#context = context;
    this.connections = new Connections(context);
  }

  /** The first verified reply from one of the remote's addresses, whatever its rcode. */
  ask(remote: Remote, request: Outgoing): Promise<{ reply: Message; peer: string }> {
    return this.converse(remote, async (talk) => ({ reply: await talk.ask(request), peer: talk.peer }));
  }

  /** Passes a request on as it is, signature and all, and gives the reply as it came. */
  relay(remote: Remote, request: Uint8Array): Promise<Uint8Array> {
    return this.converse(remote, (talk) => talk.relay(request));
  }

  /** Does `work` with each of the remote's addresses in turn, until it succeeds with one or `signal` breaks it off. */
  async converse<Result>(
    remote: Remote,
    work: (talk: Conversation) => Promise<Result>,
    signal?: AbortSignal,
  ): Promise<Result> {
    const { config, clock } = this.#context;
    const failures: string[] = [];
    for (const route of routesTo(remote, config.server)) {
      signal?.throwIfAborted();
      const talk = new Conversation(remote, route, this.connections, clock);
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
