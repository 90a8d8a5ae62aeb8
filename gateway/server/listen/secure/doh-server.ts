// HTTP/2 and HTTP/1.1, each reduced to the one shape of request that DohRequests answers.

import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { constants, type IncomingHttpHeaders, performServerHandshake, type ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import type { HttpReply } from "../../../../worker/doh/http.ts";
import type { StreamContext } from "../listener.ts";
import type { StreamClients } from "../stream-clients.ts";
import { DohConnection } from "./doh-connection.ts";
import { DohRequests, MAX_REQUESTS } from "./doh-requests.ts";

const MAX_HEADER_BYTES = 16 * 1024;
const HTTP2 = {
  settings: { maxConcurrentStreams: MAX_REQUESTS, maxHeaderListSize: MAX_HEADER_BYTES },
  /** In megabytes, for replies that the client has not read. */
  maxSessionMemory: 2,
  /** The fields of our replies come from an object, so none can repeat. */
  strictSingleValueFields: false,
};

export class DohServer {
  readonly #context: StreamContext;
  readonly #clients: StreamClients;
  readonly #requests: DohRequests;
  /** It never listens: sockets are handed to it, and DohConnection keeps their time. */
  readonly #http1 = createServer({ maxHeaderSize: MAX_HEADER_BYTES, keepAliveTimeout: 0 }, (request, response) =>
    this.#serveHttp1(request, response),
  );
  readonly #http1Connections = new WeakMap<Socket, DohConnection>();

  constructor(context: StreamContext, clients: StreamClients, threads: number) {
    this.#context = context;
    this.#clients = clients;
    this.#requests = new DohRequests(context, threads);
  }

  accept(socket: TLSSocket): void {
    const { clock, config } = this.#context;
    const idleSeconds = config.server["tcp-idle-timeout"];
    const connection = this.#clients.admit(
      socket,
      "https",
      (client, seat) => new DohConnection(socket, client, clock, idleSeconds, this.#clients.seats, seat),
    );
    if (connection === undefined) return;
    if (socket.alpnProtocol !== "h2") {
      this.#http1Connections.set(socket, connection);
      return void this.#http1.emit("connection", socket);
    }
    const session = performServerHandshake(socket, HTTP2);
    // RFC 9113 §6.8: GOAWAY tells the client which of its requests it may safely send again.
    connection.sayGoodbye = () => session.close();
    session.on("error", () => socket.destroy());
    session.on("stream", (stream, headers, flags) => this.#serveHttp2(connection, stream, headers, flags));
  }

  #serveHttp2(connection: DohConnection, stream: ServerHttp2Stream, headers: IncomingHttpHeaders, flags: number): void {
    const method = headers[":method"] ?? "";
    const hasBody = (flags & constants.NGHTTP2_FLAG_END_STREAM) === 0;
    const send = ({ status, headers: fields, body }: HttpReply): void => {
      if (stream.destroyed || stream.closed) return;
      const endStream = body === null || method === "HEAD";
      // A flat list, which Node sends without first copying it into an object of its own.
      const list = [":status", `${status}`];
      for (const name in fields) list.push(name, fields[name]);
      // HTTP/2 does not need the length, but dig reads no body without it.
      if (body !== null) list.push("content-length", `${Buffer.byteLength(body)}`);
      stream.respond(list, { endStream });
      if (!endStream) stream.end(body);
    };
    this.#requests.serve({
      connection,
      method,
      host: headers[":authority"] ?? headers.host,
      path: headers[":path"] ?? "",
      headers,
      body: hasBody ? stream : undefined,
      response: stream,
      send,
    });
    stream.on("error", ignore);
  }

  #serveHttp1(request: IncomingMessage, response: ServerResponse): void {
    const { socket, headers, method = "", url: path = "" } = request;
    const connection = this.#http1Connections.get(socket);
    if (connection === undefined) return;
    const send = ({ status, headers: fields, body }: HttpReply): void => {
      // Without `writeHead`, Node works out the Content-Length, which small DoH clients need.
      response.statusCode = status;
      response.setHeaders(new Map(Object.entries(fields))).end(body);
    };
    this.#requests.serve({ connection, method, host: headers.host, path, headers, body: request, response, send });
  }
}

/** A client that resets a stream has only given up its own request. */
function ignore(): void {}
