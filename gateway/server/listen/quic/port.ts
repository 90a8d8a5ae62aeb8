import { randomInt } from "node:crypto";
import type { RemoteInfo, Socket } from "node:dgram";
import { once } from "node:events";
import { setImmediate } from "node:timers/promises";
import { formatAddress, parsePeerAddress } from "../../../../engine/address.ts";
import type { Client } from "../../../../engine/answer/client.ts";
import { hashKey } from "../../../../engine/image/key.ts";
import { DoqError } from "../../../client/quic/library.ts";
import type { QuicConnection } from "../../../platform/quic/connection.ts";
import type { UdpPeer } from "../../../platform/quic/datagram-queue.ts";
import type { QuicEndpoint, QuicServer } from "../../../platform/quic/endpoint.ts";

/** An endpoint looks at all its connections for each datagram, so clients are spread over this many. */
const ENDPOINTS = 256;

type Serve = (connection: QuicConnection, client: Client) => void;

/** One UDP socket of `listen-quic`, and the way from a datagram's sender to its connection. */
export class QuicPort {
  readonly #socket: Socket;
  readonly #serve: Serve;
  readonly #seed = randomInt(2 ** 31);
  /** A client stays with the endpoint that took it, also when the certificate has changed since. */
  readonly #clients = new Map<string, { endpoint: QuicEndpoint; connections: Set<QuicConnection> }>();
  readonly #endpoints = new Map<number, QuicEndpoint>();
  readonly #ours: Pick<Client, "local" | "localPort">;
  /** Such as "%eth0", for a link-local address. */
  readonly #scope: string;
  #server: QuicServer;

  constructor(socket: Socket, server: QuicServer, serve: Serve) {
    const { address, port } = socket.address();
    this.#socket = socket;
    this.#server = server;
    this.#serve = serve;
    this.#ours = { local: parsePeerAddress(address), localPort: port };
    this.#scope = /%.*/.exec(address)?.[0] ?? "";
    socket.on("message", (datagram, sender) => this.#receive(datagram, sender));
  }

  /** For new clients. */
  use(server: QuicServer): void {
    this.#server = server;
    this.#retireEndpoints();
  }

  async close(): Promise<void> {
    this.#socket.removeAllListeners("message");
    for (const { connections } of this.#clients.values()) for (const open of connections) open.close(DoqError.NONE);
    this.#retireEndpoints();
    // The datagrams that tell the clients are sent in the next tick.
    await setImmediate();
    await once(this.#socket.close(), "close");
  }

  #retireEndpoints(): void {
    for (const endpoint of this.#endpoints.values()) endpoint.retire();
    this.#endpoints.clear();
  }

  #receive(datagram: Uint8Array, { address: host, port }: RemoteInfo): void {
    const address = parsePeerAddress(host);
    if (address === undefined || port === 0) return;
    const name = `${host}@${port}`;
    const endpoint = this.#clients.get(name)?.endpoint ?? this.#endpointFor({ address, port });
    endpoint.receive(datagram, { address, port });
    for (let connection = endpoint.accept(); connection; connection = endpoint.accept()) {
      this.#remember(name, endpoint, connection);
      this.#serve(connection, { transport: "quic", address, port, ...this.#ours });
    }
  }

  #remember(name: string, endpoint: QuicEndpoint, connection: QuicConnection): void {
    const connections = this.#clients.get(name)?.connections ?? new Set();
    this.#clients.set(name, { endpoint, connections: connections.add(connection) });
    connection.closed.addEventListener("abort", () => {
      connections.delete(connection);
      if (connections.size === 0) this.#clients.delete(name);
    });
  }

  /** Always the same for one client, since only the endpoint that gave it a token knows that token. */
  #endpointFor({ address, port }: UdpPeer): QuicEndpoint {
    const index = ((hashKey(address, 0, address.length, this.#seed) >>> 0) + port) % ENDPOINTS;
    const endpoint =
      this.#endpoints.get(index) ??
      this.#server.listen((datagram, to) =>
        this.#socket.send(datagram, to.port, formatAddress(to.address) + this.#scope),
      );
    this.#endpoints.set(index, endpoint);
    return endpoint;
  }
}
