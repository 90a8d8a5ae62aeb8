import type { Socket } from "node:net";
import { createServer, type Server, type TLSSocket, type TlsOptions } from "node:tls";
import type { StreamContext } from "../listener.ts";
import type { StreamClients } from "../stream-clients.ts";

/** Turns TCP connections into TLS ones. A handshake counts as an idle client, and has the time that one has. */
export class Handshakes {
  readonly #context: StreamContext;
  readonly #clients: StreamClients;
  /** It never listens: sockets are handed to it. */
  #server: Server | undefined;
  readonly #serve: (socket: TLSSocket) => void;
  /** How to end the wait for each handshake. Node does not say which socket a TLS socket wraps, but its ends do. */
  readonly #unfinished = new Map<string, () => void>();

  constructor(context: StreamContext, clients: StreamClients, serve: (socket: TLSSocket) => void) {
    this.#context = context;
    this.#clients = clients;
    this.#serve = serve;
  }

  /** Connections that are open keep the certificate that they have. */
  configure(options: TlsOptions): void {
    this.#server = createServer(options, (socket) => {
      this.#unfinished.get(endsOf(socket))?.();
      this.#serve(socket.on("error", () => socket.destroy()));
    });
    this.#server.on("tlsClientError", (_, socket) => socket.destroy());
  }

  accept(socket: Socket): void {
    const { clock, config } = this.#context;
    const close = (): void => void socket.destroy();
    const handshake = this.#clients.admit(socket, "tcp", (_, seat) => ({ seat, close }));
    if (handshake === undefined) return;
    const ends = endsOf(socket);
    const timer = clock.after(config.server["tcp-idle-timeout"], close);
    const finish = (): void => {
      timer.cancel();
      this.#clients.seats.leave(handshake.seat);
      if (this.#unfinished.get(ends) === finish) this.#unfinished.delete(ends);
    };
    this.#unfinished.set(ends, finish);
    // A client that stops sending cannot finish its handshake.
    socket.allowHalfOpen = false;
    this.#server?.emit("connection", socket.on("close", finish).on("error", close));
  }
}

function endsOf({ remoteAddress, remotePort, localAddress, localPort }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress} ${localPort}`;
}
