// HTTP/2 and HTTP/1.1, each reduced to the one shape of request that DohRequests answers.

import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import type { HttpReply } from "../../../../worker/doh/http.ts";
import { SocketCarrier } from "../carrier.ts";
import type { StreamContext } from "../listener.ts";
import type { StreamClients } from "../stream-clients.ts";
import { DohConnection } from "./doh-connection.ts";
import { DohRequests } from "./doh-requests.ts";
import type { Allowance } from "./http2/replies.ts";
import { Http2Session } from "./http2/session.ts";
import { type Http2Stream, MAX_HEADER_BYTES } from "./http2/stream.ts";

/** Of the HTTP/2 replies that clients have made no room for, in all threads. */
const MAX_WAITING_BYTES = 32 * 1024 * 1024;

export class DohServer {
  readonly #context: StreamContext;
  readonly #clients: StreamClients;
  readonly #requests: DohRequests;
  readonly #allowance: Allowance;
  /** It never listens: sockets are handed to it, and DohConnection keeps their time. */
  readonly #http1 = createServer({ maxHeaderSize: MAX_HEADER_BYTES, keepAliveTimeout: 0 }, (request, response) =>
    this.#serveHttp1(request, response),
  );
  readonly #http1Connections = new WeakMap<Socket, DohConnection>();

  constructor(context: StreamContext, clients: StreamClients, threads: number) {
    this.#context = context;
    this.#clients = clients;
    this.#requests = new DohRequests(context, threads);
    this.#allowance = { bytesLeft: MAX_WAITING_BYTES / threads };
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
    const session: Http2Session = new Http2Session(new SocketCarrier(socket), clock, this.#allowance, (stream) =>
      this.#serveHttp2(connection, session, stream),
    );
    connection.sayGoodbye = () => session.goAway();
  }

  #serveHttp2(connection: DohConnection, session: Http2Session, stream: Http2Stream): void {
    this.#requests.serve({
      connection,
      method: stream.method ?? "",
      host: stream.authority ?? stream.fields.host,
      path: stream.path ?? "",
      headers: stream.fields,
      body: stream.hasEnded ? undefined : stream,
      response: stream,
      send: (reply) => session.respond(stream, reply),
    });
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
