import { Outcome, Responder } from "../../engine/answer/responder.ts";
import type { Client, Snapshot } from "../../engine/answer/snapshot.ts";
import { messageOf } from "../../engine/problem.ts";
import { MAX_MESSAGE_LENGTH } from "../../engine/protocol.ts";
import type { Log } from "../log/log.ts";
import { ClientGone, peerOf, type Request, type RequestHandler } from "./request.ts";

/** Where every listener on the event loop takes its messages, and the UDP threads what they cannot finish. */
export class Dispatcher {
  /** Takes transfers, NOTIFY, UPDATE and signed queries. */
  stateful: RequestHandler | undefined;
  /** Takes the queries that the snapshot's routing gives to another resolver. */
  foreign: RequestHandler | undefined;
  readonly snapshot: Snapshot;
  readonly #log: Log;
  readonly #responder = new Responder();
  readonly #reply = new Uint8Array(MAX_MESSAGE_LENGTH);
  readonly #replyView = new DataView(this.#reply.buffer);

  constructor(snapshot: Snapshot, log: Log) {
    this.snapshot = snapshot;
    this.#log = log;
  }

  /**
   * The reply, which is good until the next call; or undefined for none; or, when a handler took the request and
   * replies through `send`, a promise of its being done.
   */
  dispatch(message: Uint8Array, client: Client, send: Request["send"]): Uint8Array | undefined | Promise<void> {
    const length = this.#respond(message, client);
    if (length === 0) return undefined;
    const { outcome } = this.#responder;
    if (this.#handlerFor(outcome) === undefined) return this.#reply.subarray(0, length);
    return this.handle(outcome, { message, client, fallback: this.#reply.slice(0, length), send });
  }

  /** Never rejects. */
  async handle(outcome: Outcome, request: Request): Promise<void> {
    try {
      await (this.#handlerFor(outcome)?.(request) ?? request.send(request.fallback));
    } catch (error) {
      if (!(error instanceof ClientGone)) this.#logFailure(request.client, error);
    }
  }

  #handlerFor(outcome: Outcome): RequestHandler | undefined {
    if (outcome === Outcome.FINAL) return undefined;
    return outcome === Outcome.STATEFUL ? this.stateful : this.foreign;
  }

  #respond(message: Uint8Array, client: Client): number {
    try {
      return this.#responder.respond(message, message.length, client, this.snapshot, this.#replyView);
    } catch (error) {
      this.#logFailure(client, error);
      return this.#responder.giveUp();
    }
  }

  #logFailure(client: Client, error: unknown): void {
    this.#log.throttled("error", { peer: peerOf(client) }, `a request failed: ${messageOf(error)}`);
  }
}
