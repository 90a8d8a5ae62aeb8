import { Outcome, Responder } from "../../../engine/answer/responder.ts";
import type { Client, Snapshot } from "../../../engine/answer/snapshot.ts";
import { messageOf } from "../../../engine/problem.ts";
import { MAX_MESSAGE_LENGTH } from "../../../engine/protocol.ts";
import type { Log } from "../../platform/log/log.ts";
import { PrefixViews } from "../../platform/prefix-views.ts";
import { ClientGone, NEVER_ABORTED, peerOf, type Request, type RequestHandler } from "./request.ts";
import { NO_REPLY, TrafficCounts } from "./traffic.ts";

/** Where every listener on the event loop takes its messages, and the UDP threads what they cannot finish. */
export class Dispatcher {
  /** Takes transfers, NOTIFY, UPDATE and signed queries. */
  stateful: RequestHandler | undefined;
  /** Takes the queries that the snapshot's routing gives to another resolver. */
  foreign: RequestHandler | undefined;
  /** Takes the queries for which a module needs a socket, a key or a plugin. */
  deferred: RequestHandler | undefined;
  readonly snapshot: Snapshot;
  /** The main thread's, and then those that the other threads add. A request is counted by the one that finishes it. */
  readonly traffic = [new TrafficCounts()];
  readonly #log: Pick<Log, "throttled">;
  readonly #responder = new Responder();
  readonly #reply = new Uint8Array(MAX_MESSAGE_LENGTH);
  readonly #replies = new PrefixViews(this.#reply);
  readonly #replyView = new DataView(this.#reply.buffer);

  constructor(snapshot: Snapshot, log: Pick<Log, "throttled">) {
    this.snapshot = snapshot;
    this.#log = log;
  }

  /**
   * The reply, which is good until the next call; or undefined for none; or, when a handler took the request and
   * replies through `send`, a promise of its being done. Without `send`, a request that needs a handler is dropped.
   * `signalOf` is called only when a handler takes the request.
   */
  dispatch(
    message: Uint8Array,
    client: Client,
    send?: Request["send"],
    signalOf?: () => AbortSignal,
  ): Uint8Array | undefined | Promise<void> {
    const responder = this.#responder;
    let length = this.#respond(message, client);
    const { outcome } = responder;
    if (length > 0 && this.isHandled(outcome)) {
      if (send === undefined) return void this.traffic[0].reject();
      const signal = signalOf?.() ?? NEVER_ABORTED;
      return this.takeOver(outcome, { message, client, fallback: this.#reply.slice(0, length), send, signal });
    }
    length = responder.conclude(length);
    this.traffic[0].count(client.transport, length === 0 ? NO_REPLY : responder.reply.rcode);
    if (responder.isFromPackets) this.traffic[0].countFromPackets(responder.reply.extendedError);
    return length === 0 ? undefined : this.#replies.first(length);
  }

  /** `handle` for a request as it came from a client: it is counted, and modules see what is sent. Never rejects. */
  async takeOver(outcome: Outcome, request: Request): Promise<void> {
    let messages = 0;
    const send = async (reply: Uint8Array): Promise<void> => {
      const leaving = this.#conclude(request, reply, messages++ === 0);
      if (leaving !== undefined) await request.send(leaving);
    };
    const since = performance.now();
    await this.handle(outcome, { ...request, send });
    if (outcome === Outcome.FOREIGN) this.traffic[0].latency.observe("resolver", since);
    else if (outcome === Outcome.DEFERRED) this.traffic[0].latency.observe("module", since);
    if (messages === 0) this.#conclude(request, undefined, true);
  }

  /** Never rejects. */
  async handle(outcome: Outcome, request: Request): Promise<void> {
    try {
      await (this.#handlerFor(outcome)?.(request) ?? request.send(request.fallback));
    } catch (error) {
      if (!(error instanceof ClientGone)) this.#logFailure(request.client, error);
    }
  }

  protected isHandled(outcome: Outcome): boolean {
    return this.#handlerFor(outcome) !== undefined;
  }

  #handlerFor(outcome: Outcome): RequestHandler | undefined {
    if (outcome === Outcome.FINAL) return undefined;
    if (outcome === Outcome.DEFERRED) return this.deferred;
    return outcome === Outcome.STATEFUL ? this.stateful : this.foreign;
  }

  #respond(message: Uint8Array, client: Client): number {
    try {
      return this.#responder.respond(message, message.length, client, this.snapshot, this.#replyView);
    } catch (error) {
      this.#logFailure(client, error);
      return this.#responder.giveUp(this.#replyView);
    }
  }

  /** What is to be sent, if anything, once modules have seen a handler's message. */
  #conclude({ message, client }: Request, reply: Uint8Array | undefined, isFirst: boolean): Uint8Array | undefined {
    const responder = this.#responder;
    responder.inspect(message, message.length, client, this.snapshot);
    if (reply !== undefined && (isFirst || responder.hasModules)) this.#reply.set(reply);
    else if (reply !== undefined) return reply;
    const length = responder.concludeRelayed(this.#replyView, reply?.length ?? 0, isFirst);
    if (isFirst) this.traffic[0].count(client.transport, length === 0 ? NO_REPLY : responder.reply.rcode);
    if (length === 0) return undefined;
    return responder.hasModules ? this.#reply.slice(0, length) : reply;
  }

  #logFailure(client: Client, error: unknown): void {
    this.#log.throttled("error", { peer: peerOf(client) }, `a request failed: ${messageOf(error)}`);
  }
}
