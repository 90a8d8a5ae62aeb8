import type { Socket } from "node:net";
import { parsePeerAddress } from "../../engine/address.ts";
import type { Transport } from "../../engine/answer/snapshot.ts";
import { Connection } from "./connection.ts";
import type { ListenContext } from "./listener.ts";

/** A client on a Unix socket has no address, and this one matches no sensible ACL. */
const NO_ADDRESS = new Uint8Array(4);

/** The open DNS connections of all stream listeners, held to `tcp-max-clients`. */
export class StreamClients {
  readonly #context: ListenContext;
  /** The one that has been silent longest comes first. */
  readonly #connections = new Set<Connection>();

  constructor(context: ListenContext) {
    this.#context = context;
  }

  accept(socket: Socket, transport: Transport): void {
    const { config, clock, dispatcher, log } = this.#context;
    const {
      "tcp-max-clients": limit,
      "tcp-idle-timeout": idleSeconds,
      "tcp-io-timeout": ioMilliseconds,
    } = config.server;
    if (socket.destroyed) return;
    if (this.#connections.size >= limit) {
      log.throttled("notice", {}, `tcp-max-clients (${limit}) is reached, so a connection is closed`);
      // RFC 7766 §6.2.3: closing an idle connection keeps idle clients from locking the others out.
      const idle = this.#connections.values().find((connection) => connection.idle);
      if (idle === undefined) return void socket.destroy();
      this.#connections.delete(idle);
      idle.close();
    }
    const client = {
      transport,
      address: parsePeerAddress(socket.remoteAddress ?? "") ?? NO_ADDRESS,
      port: socket.remotePort ?? 0,
    };
    const limits = { idleSeconds, ioSeconds: ioMilliseconds / 1000 || Number.POSITIVE_INFINITY };
    const connection = new Connection(socket, client, dispatcher, clock, limits);
    this.#connections.add(connection);
    socket.on("data", () => this.#connections.delete(connection) && this.#connections.add(connection));
    socket.on("close", () => this.#connections.delete(connection));
    socket.resume();
  }

  closeAll(): void {
    for (const connection of this.#connections) connection.close();
  }
}
