import { randomInt } from "node:crypto";
import { readU16 } from "../../../engine/bytes.ts";
import { isReplyTo } from "../../../engine/forward/matching.ts";
import { HEADER_LENGTH } from "../../../engine/protocol.ts";
import { badReply } from "../../../engine/transfer/record-walk.ts";
import {
  DEFAULT_PAYLOAD,
  decodeMessage,
  type Edns,
  encodeMessage,
  type Message,
} from "../../../engine/wire/message.ts";
import { encodePadded } from "../../../engine/wire/padding.ts";
import type { Remote } from "../../../schema/config/config.ts";
import type { Clock } from "../../platform/clock.ts";
import type { MessageConnection } from "../server.ts";
import { ExchangeError } from "../server.ts";
import type { Connections } from "./connections.ts";
import { ReplyVerifier } from "./reply-verifier.ts";
import type { Route } from "./route.ts";
import { TsigChain } from "./tsig-chain.ts";

/** A request to a remote. It gets a random id, and by default is a query with no flags and no EDNS. */
export type Outgoing = Pick<Message, "questions"> & Partial<Omit<Message, "questions" | "tsig">>;

export function ednsWith(options: Edns["options"]): Edns {
  return { payload: DEFAULT_PAYLOAD, version: 0, dnssecOk: false, options };
}

/** Requests to one address of a remote, one after another, signed with its key and with every reply verified. */
export class Conversation {
  readonly remote: Remote;
  /** As `address@port`. */
  readonly peer: string;
  isAbandoned = false;
  readonly #route: Route;
  readonly #connections: Connections;
  readonly #clock: Clock;
  #connection: MessageConnection | undefined;
  /** A request's replies have not all been read, so the connection is of no use to another. */
  #unfinished = false;
  #id = 0;
  #verifier: ReplyVerifier | undefined;

  constructor(remote: Remote, route: Route, connections: Connections, clock: Clock) {
    this.remote = remote;
    this.peer = `${route.server.host}@${route.server.port}`;
    this.#route = route;
    this.#connections = connections;
    this.#clock = clock;
  }

  async ask(request: Outgoing): Promise<Message> {
    const reply = decodeMessage(await this.begin(request));
    this.finish();
    return reply;
  }

  /** Passes on a request that its sender may have signed. The reply is not verified: that is for the sender. */
  async relay(request: Uint8Array): Promise<Uint8Array> {
    const reply = await this.#exchange(request);
    this.#unfinished = false;
    return reply;
  }

  /** The first reply. `next` gives the others, and `finish` follows the last. */
  async begin(request: Outgoing): Promise<Uint8Array> {
    const { key, "no-edns": noEdns } = this.remote;
    const chain = key && new TsigChain(key, this.#clock);
    this.#id = randomInt(0x10000);
    this.#verifier = chain && new ReplyVerifier(chain);
    // RFC 9250 §5.4: OpenSSL pads no packets, so messages must be.
    const pads = this.#route.server.transport === "quic";
    const edns = noEdns ? undefined : (request.edns ?? (pads ? ednsWith([]) : undefined));
    const message = (pads ? encodePadded : encodeMessage)({
      opcode: 0,
      flags: 0,
      rcode: 0,
      ...request,
      id: this.#id,
      edns,
    });
    const reply = await this.#exchange(chain?.sign(message) ?? message);
    this.#verifier?.check(reply);
    return reply;
  }

  async next(): Promise<Uint8Array> {
    const reply = await this.#connection?.receive();
    if (reply === undefined) throw badReply("the connection closed before the last message");
    if (reply.length < HEADER_LENGTH || readU16(reply, 0) !== this.#id) throw badReply("a message has the wrong id");
    this.#verifier?.check(reply);
    return reply;
  }

  finish(): void {
    this.#verifier?.checkEnd();
    this.#unfinished = false;
  }

  end(): void {
    if (this.#unfinished) this.#connection?.close();
    else if (this.#connection) this.#connections.keep(this.#label, this.#connection);
    this.#connection = undefined;
  }

  /** Fails the request under way, and every later one. */
  abandon(): void {
    this.isAbandoned = true;
    this.#unfinished = true;
    this.#connection?.close();
  }

  /** With the remote's id, since another remote at this address may trust other certificates. */
  get #label(): string {
    return `${this.remote.id} ${this.peer}`;
  }

  async #exchange(request: Uint8Array): Promise<Uint8Array> {
    if (this.#unfinished) this.end();
    this.#unfinished = true;
    const used = this.#connection ?? this.#connections.idle.take(this.#label);
    try {
      if (used) return await this.#exchangeOn(used, request);
    } catch (error) {
      // RFC 7766 §6.2.4: a server may close a connection between requests, and then the client asks again.
      if (!(error instanceof ExchangeError) || error.kind !== "network" || this.isAbandoned) throw error;
      used?.close();
    }
    return this.#exchangeOn(await this.#connections.open(this.#route), request);
  }

  async #exchangeOn(connection: MessageConnection, request: Uint8Array): Promise<Uint8Array> {
    const { server } = this.#route;
    this.#connection = connection;
    if (this.isAbandoned) connection.close();
    await connection.send(request);
    const reply = await connection.receive();
    if (reply === undefined) throw new ExchangeError(server, "network", "the connection closed without a reply");
    if (!isReplyTo(request, reply))
      throw new ExchangeError(server, "bad reply", "the reply does not match the request");
    return reply;
  }
}
