import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { parsePeerAddress } from "../../../engine/address.ts";
import type { Client, Transport } from "../../../engine/answer/snapshot.ts";
import { Connection } from "./connection.ts";
import type { ListenContext } from "./listener.ts";

/** A client on a Unix socket has no address, and this one matches no sensible ACL. */
const NO_ADDRESS = new Uint8Array(4);

export interface OpenConnection {
  /** Nothing is owed to the client. */
  readonly idle: boolean;
  close(): void;
}

/** The open connections of all stream listeners, held to `tcp-max-clients`. */
export class StreamClients {
  /** Connections that were closed or turned away because of the limit. */
  rejected = 0;
  readonly #context: ListenContext;
  /** The one that has been silent longest comes first. */
  readonly #connections = new Set<OpenConnection>();
  /** The last of them, which a run of requests need not move again. */
  #latest: OpenConnection | undefined;

  constructor(context: ListenContext) {
    this.#context = context;
  }

  get open(): number {
    return this.#connections.size;
  }

  /** Serves DNS messages on the socket. */
  accept(socket: Socket, transport: Transport): void {
    const { config, clock, dispatcher } = this.#context;
    const { "tcp-idle-timeout": idleSeconds, "tcp-io-timeout": ioMilliseconds } = config.server;
    const ioSeconds = ioMilliseconds / 1000 || Number.POSITIVE_INFINITY;
    const limits = { idleSeconds, ioSeconds, proxies: config.server["proxy-allowlist"] };
    const connect = (client: Client): Connection => new Connection(socket, client, dispatcher, clock, limits);
    const connection = this.admit(socket, transport, connect);
    if (connection !== undefined) socket.on("data", () => this.touch(connection)).resume();
  }

  /** Counts the socket until it closes. With no room for it, or no known client, it is closed in place of `connect`. */
  admit<Made extends OpenConnection>(
    socket: Socket,
    transport: Transport,
    connect: (client: Client) => Made,
  ): Made | undefined {
    const client = socket.destroyed ? undefined : clientOf(socket, transport);
    if (client === undefined || !this.#makeRoom()) return void socket.destroy();
    const connection = connect(client);
    this.#connections.add(connection);
    this.#latest = connection;
    socket.on("close", () => this.forget(connection));
    return connection;
  }

  /** The client has been heard from, so it is the last to lose its place. */
  touch(connection: OpenConnection): void {
    if (connection === this.#latest || !this.#connections.delete(connection)) return;
    this.#connections.add(connection);
    this.#latest = connection;
  }

  forget(connection: OpenConnection): void {
    this.#connections.delete(connection);
  }

  closeAll(): void {
    for (const connection of this.#connections) connection.close();
  }

  #makeRoom(): boolean {
    const limit = this.#context.config.server["tcp-max-clients"];
    if (this.#connections.size < limit) return true;
    this.rejected++;
    this.#context.log.throttled("notice", {}, `tcp-max-clients (${limit}) is reached, so a connection is closed`);
    // RFC 7766 §6.2.3: closing an idle connection keeps idle clients from locking the others out.
    const idle = this.#connections.values().find((connection) => connection.idle);
    if (idle === undefined) return false;
    this.forget(idle);
    idle.close();
    return true;
  }
}

/** Undefined once a TCP client has reset the connection: the system then no longer tells who it was. */
function clientOf(socket: Socket, transport: Transport): Client | undefined {
  const isUnixSocket = socket.localPort === undefined;
  const address = isUnixSocket ? NO_ADDRESS : parsePeerAddress(socket.remoteAddress ?? "");
  if (address === undefined) return undefined;
  const client = {
    transport,
    address,
    port: socket.remotePort ?? 0,
    local: parsePeerAddress(socket.localAddress ?? ""),
    localPort: socket.localPort,
  };
  if (transport !== "tls") return client;
  const secure = socket as TLSSocket;
  // What access rules for transfers look at (RFC 9103 §7.2, §9.3.3).
  return Object.assign(client, {
    certificate: secure.getPeerX509Certificate(),
    isCertified: secure.authorized,
    tlsVersion: secure.getProtocol(),
  });
}
