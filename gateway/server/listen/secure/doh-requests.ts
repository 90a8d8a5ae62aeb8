import type { EventEmitter } from "node:events";
import type { IncomingHttpHeaders } from "node:http";
import { concatBytes } from "../../../../engine/bytes.ts";
import { messageOf } from "../../../../engine/problem.ts";
import { MAX_MESSAGE_LENGTH, Rcode } from "../../../../engine/protocol.ts";
import { decodeMessage, encodeMessage, replyTo } from "../../../../engine/wire/message.ts";
import { type DohQuery, type HttpReply, refusal } from "../../../../worker/doh/http.ts";
import { dohRoutes } from "../../../../worker/doh/routes.ts";
import { refusePost, TOO_LARGE, wireQuery, wireQueryInUrl } from "../../../../worker/doh/wire-format.ts";
import { ClientGone, peerOf } from "../../serve/request.ts";
import { closeSignal } from "../closing.ts";
import type { StreamContext } from "../listener.ts";
import type { DohConnection } from "./doh-connection.ts";
import { MAX_REQUESTS } from "./http2/session.ts";

interface HttpRequest {
  readonly connection: DohConnection;
  readonly method: string;
  readonly host: string | undefined;
  readonly path: string;
  readonly headers: Pick<IncomingHttpHeaders, "accept" | "content-type" | "content-length">;
  /** It emits "data", "end" and "close". */
  readonly body: EventEmitter | undefined;
  /** It closes when the client gives up the request. */
  readonly response: EventEmitter & { readonly destroyed: boolean };
  send(reply: HttpReply): void;
}

/** For all the bodies that have begun to arrive and not ended. An ordinary one comes whole, and takes none of it. */
const MAX_HELD_BYTES = 16 * 1024 * 1024;
const DNS_QUERY_PATH = /^\/dns-query(?:\?|$)/;
const BUSY = refusal(429, "too many requests are unfinished; wait for their replies");
const BAD_REQUEST = refusal(400, "the method, host or path is not usable; ask /dns-query with GET or POST");
const FAILED = refusal(500, "the request failed; see the server's log");

type DnsReply = Uint8Array | undefined;

/** Answers with the Worker's routes. Queries in wire format take the same steps without a Request or a Response. */
export class DohRequests {
  readonly #context: StreamContext;
  readonly #maxHeldBytes: number;
  readonly #routes = dohRoutes<{ request: HttpRequest }>((query, visit) => {
    visit.isPersonal = this.#isPersonal;
    const reply = this.#resolve(query, visit.env.request);
    return reply instanceof Uint8Array ? reply.slice() : reply;
  });
  #heldBytes = 0;

  /** `threads` is how many share the limit on unfinished bodies. */
  constructor(context: StreamContext, threads: number) {
    this.#context = context;
    this.#maxHeldBytes = MAX_HELD_BYTES / threads;
  }

  serve(request: HttpRequest): void {
    const { method, path, headers } = request;
    const isDnsQuery = DNS_QUERY_PATH.test(path);
    if (isDnsQuery && method === "POST") {
      const refused = refusePost(headers["content-type"], Number(headers["content-length"]), headers.accept);
      return refused ? this.#answer(request, refused) : this.#readBody(request);
    }
    const asked = isDnsQuery && method === "GET" ? wireQueryInUrl(path, headers.accept) : undefined;
    if (asked) this.#answer(request, asked);
    else this.#await(request, () => this.#route(request));
  }

  /** With a chain, even the flags of a reply depend on who asked. */
  get #isPersonal(): boolean {
    const { routing, hasPersonalModules } = this.#context.snapshots.current;
    return routing !== undefined || hasPersonalModules;
  }

  #readBody(request: HttpRequest): void {
    const { body, headers } = request;
    if (body === undefined) return this.#answer(request, wireQuery(new Uint8Array()));
    const declared = Number(headers["content-length"]);
    const chunks: Uint8Array[] = [];
    let held = 0;
    let done = false;
    const finish = (asked?: DohQuery | HttpReply): void => {
      if (done) return;
      done = true;
      this.#heldBytes -= held;
      chunks.length = 0;
      if (asked) this.#answer(request, asked);
    };
    body.on("data", (chunk: Uint8Array) => {
      if (done) return;
      // A copy, since a chunk would keep alive all that was read with it.
      const bytes = new Uint8Array(chunk);
      if (held === 0 && bytes.length === declared) return finish(wireQuery(bytes));
      if (held + bytes.length > MAX_MESSAGE_LENGTH) return finish(TOO_LARGE);
      if (this.#heldBytes + bytes.length > this.#maxHeldBytes) return finish(BUSY);
      if (chunks.push(bytes) > 64) chunks.push(concatBytes(chunks.splice(0)));
      held += bytes.length;
      this.#heldBytes += bytes.length;
    });
    body.on("end", () => done || finish(wireQuery(concatBytes(chunks))));
    body.on("close", finish);
  }

  #answer(request: HttpRequest, asked: DohQuery | HttpReply): void {
    if ("status" in asked) return this.#send(request, asked);
    if (request.connection.pending >= MAX_REQUESTS) return this.#send(request, BUSY);
    const reply = this.#resolve(asked.message, request);
    if (reply instanceof Promise) this.#await(request, async () => asked.respond(await reply, this.#isPersonal));
    else this.#send(request, asked.respond(reply && Buffer.from(reply), this.#isPersonal));
  }

  /** A reply that is not a promise is good until the next call. */
  #resolve(message: Uint8Array, { connection, response }: HttpRequest): DnsReply | Promise<DnsReply> {
    let reply: DnsReply;
    const send = async (sent: Uint8Array): Promise<void> => {
      const isFirst = reply === undefined;
      // RFC 8484 §4.2: one request gets one message, so a longer transfer cannot be had here.
      reply = isFirst ? sent.slice() : encodeMessage(replyTo(decodeMessage(message), Rcode.NOTIMP));
      if (!isFirst) throw new ClientGone();
    };
    const handled = this.#context.dispatcher.dispatch(message, connection.client, send, () => closeSignal(response));
    return handled instanceof Promise ? handled.then(() => reply) : handled;
  }

  async #route(request: HttpRequest): Promise<HttpReply> {
    const { connection, method, host = "localhost", path, headers } = request;
    if (connection.pending > MAX_REQUESTS) return BUSY;
    let fetched: Request;
    try {
      const url = new URL(`https://${host}`).origin + (path.startsWith("/") ? path : new URL(path).pathname);
      fetched = new Request(url, { method, headers: headers.accept ? { accept: headers.accept } : {} });
    } catch {
      return BAD_REQUEST;
    }
    const response = await this.#routes.fetch(fetched, { request });
    const body = response.body && new Uint8Array(await response.arrayBuffer());
    return { status: response.status, headers: Object.fromEntries(response.headers), body };
  }

  #await(request: HttpRequest, makeReply: () => Promise<HttpReply>): void {
    const { connection } = request;
    connection.pending++;
    void makeReply()
      .catch((error) => {
        this.#context.log.throttled("error", { peer: peerOf(connection.client) }, `DoH failed: ${messageOf(error)}`);
        return FAILED;
      })
      .then((reply) => {
        connection.pending--;
        this.#send(request, reply);
      });
  }

  #send({ connection, send }: HttpRequest, reply: HttpReply): void {
    connection.progress();
    send(reply);
  }
}
