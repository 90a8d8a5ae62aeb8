// RFC 8484: POSTs, over HTTP/2 where the server offers it and HTTP/1.1 otherwise.

import type { Agent, IncomingHttpHeaders } from "node:http";
import type { ClientHttp2Session } from "node:http2";
import type { Socket } from "node:net";
import type { Readable } from "node:stream";
import { readUpTo } from "../../engine/bytes.ts";
import { MAX_MESSAGE_LENGTH } from "../../engine/protocol.ts";
import { subtractAge } from "../../engine/wire/freshness.ts";
import { DNS_MESSAGE, mediaTypeOf } from "../../worker/doh/http.ts";
import type { Channel } from "./channel.ts";
import { startConnection } from "./connect.ts";
import { type DohServer, ExchangeError } from "./server.ts";

// These take some megabytes, and most gateways never ask a DoH server.
const http1 = () => process.getBuiltinModule("node:http");
const http2 = () => process.getBuiltinModule("node:http2");

interface HttpResponse {
  readonly status: number | undefined;
  readonly headers: IncomingHttpHeaders;
  readonly body: Readable;
}

/** HTTP/1.1 takes a connection for each request that waits. */
const MAX_HTTP1_CONNECTIONS = 64;

/** Redirects are not followed: the operator chose whom to ask. */
export class DohChannel implements Channel {
  readonly #server: DohServer;
  readonly #source: string | undefined;
  /** Its handshake tells which version of HTTP the server speaks. */
  readonly #first: Socket;
  readonly #ready: Promise<ClientHttp2Session | Agent>;
  #http: ClientHttp2Session | Agent | undefined;

  constructor(server: DohServer, source: string | undefined) {
    this.#server = server;
    this.#source = source;
    const { socket, ready } = this.#connect(["h2", "http/1.1"]);
    this.#first = socket;
    this.#ready = new Promise((resolve, reject) => {
      socket.on("error", reject).on("close", () => reject(new Error("the connection closed without a reply")));
      socket.once(ready, () => {
        this.#http = "alpnProtocol" in socket && socket.alpnProtocol === "h2" ? this.#session() : this.#agent();
        resolve(this.#http);
      });
    });
  }

  get closed(): boolean {
    const http = this.#http;
    return (
      !(http instanceof http1().Agent) && (this.#first.destroyed || http?.closed === true || http?.destroyed === true)
    );
  }

  async ask(request: Uint8Array, ended: AbortSignal): Promise<Uint8Array> {
    const http = await this.#ready;
    ended.throwIfAborted();
    const { url } = this.#server;
    return this.#read(
      await (http instanceof http1().Agent
        ? postOverHttp1(http, url, request, ended)
        : postOverHttp2(http, url, request, ended)),
    );
  }

  close(): void {
    this.#http?.destroy();
    this.#first.destroy();
  }

  async #read({ status, headers, body }: HttpResponse): Promise<Uint8Array> {
    const bad = (cause: string): ExchangeError => new ExchangeError(this.#server, "bad reply", cause);
    if (status === undefined || status < 200 || status > 299) throw bad(`HTTP status ${status}`);
    if (mediaTypeOf(headers["content-type"] ?? "") !== DNS_MESSAGE) throw bad(`the reply is not ${DNS_MESSAGE}`);
    const reply = await readUpTo(MAX_MESSAGE_LENGTH, body);
    if (reply.length > MAX_MESSAGE_LENGTH) throw bad("the reply is over 65535 bytes");
    return subtractAge(reply, headers.age);
  }

  #connect(protocols: string[]): ReturnType<typeof startConnection> {
    const { url, tls } = this.#server;
    const secure = url.protocol === "https:";
    const host = url.hostname.replace(/^\[|\]$/g, "");
    const port = Number(url.port || (secure ? 443 : 80));
    return startConnection({ transport: secure ? "tls" : "tcp", host, port, tls }, this.#source, protocols);
  }

  #session(): ClientHttp2Session {
    const options = { createConnection: () => this.#first, settings: { enablePush: false } };
    // Each open stream reports the error too.
    return http2()
      .connect(this.#server.url.origin, options)
      .on("error", () => this.close());
  }

  #agent(): Agent {
    const agent = new (http1().Agent)({ keepAlive: true, maxSockets: MAX_HTTP1_CONNECTIONS });
    const unused = [this.#first];
    agent.createConnection = () => unused.pop() ?? this.#connect(["http/1.1"]).socket;
    return agent;
  }
}

function postHeaders(message: Uint8Array): Record<string, string | number> {
  return { accept: DNS_MESSAGE, "content-type": DNS_MESSAGE, "content-length": message.length };
}

function postOverHttp1(agent: Agent, url: URL, message: Uint8Array, ended: AbortSignal): Promise<HttpResponse> {
  return new Promise((resolve, reject) => {
    const headers = { host: url.host, ...postHeaders(message) };
    const request = http1().request({ method: "POST", path: url.pathname + url.search, headers, agent });
    let response: Readable | undefined;
    // A reply that was read to its end has left the connection fit for the next request.
    ended.addEventListener("abort", () => response?.readableEnded || request.destroy());
    request.on("error", reject).end(message);
    request.on("response", (body) => {
      response = body;
      resolve({ status: body.statusCode, headers: body.headers, body });
    });
  });
}

function postOverHttp2(
  session: ClientHttp2Session,
  url: URL,
  message: Uint8Array,
  ended: AbortSignal,
): Promise<HttpResponse> {
  return new Promise((resolve, reject) => {
    const stream = session.request({ ":method": "POST", ":path": url.pathname + url.search, ...postHeaders(message) });
    ended.addEventListener("abort", () => stream.destroyed || stream.resume().close(http2().constants.NGHTTP2_CANCEL));
    stream
      .on("response", (headers) => resolve({ status: headers[":status"], headers, body: stream }))
      .on("error", reject)
      .on("close", () => reject(new Error("the server closed the request without a reply")))
      .end(message);
  });
}
