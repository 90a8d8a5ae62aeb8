import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { parsePeerAddress } from "../../../engine/address.ts";
import type { Client, Transport } from "../../../engine/answer/snapshot.ts";
import { type Carrier, SocketCarrier } from "./carrier.ts";
import { Connection } from "./connection.ts";
import type { StreamContext } from "./listener.ts";
import type { Seat, Seats } from "./seats.ts";

/** A client on a Unix socket has no address, and this one matches no sensible ACL. */
const NO_ADDRESS = new Uint8Array(4);

/** One thread's connections, of all stream listeners. */
export class StreamClients {
  readonly seats: Seats;
  readonly #context: StreamContext;

  constructor(context: StreamContext, seats: Seats) {
    this.#context = context;
    this.seats = seats;
  }

  /** Serves DNS messages on the socket. */
  accept(socket: Socket, transport: Transport): void {
    this.admit(socket, transport, (client, seat) => this.serve(new SocketCarrier(socket), client, seat));
  }

  serve(carrier: Carrier, client: Client, seat: Seat): Connection {
    return new Connection(this.#context, carrier, client, this.seats, seat);
  }

  /** Counts the socket until it closes. With no room for it, or no known client, it is closed in place of `connect`. */
  admit<Made extends { close(): void }>(
    socket: Socket,
    transport: Transport,
    connect: (client: Client, seat: Seat) => Made,
  ): Made | undefined {
    const client = socket.destroyed ? undefined : clientOf(socket, transport);
    const seat = client && this.seats.take();
    if (client === undefined || seat === undefined) return void socket.destroy();
    const connection = connect(client, seat);
    seat.holder = connection;
    socket.on("close", () => this.seats.leave(seat));
    return connection;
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
