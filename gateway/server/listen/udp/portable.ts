import { createSocket, type RemoteInfo, type Socket } from "node:dgram";
import { once } from "node:events";
import { networkInterfaces } from "node:os";
import { parseAddress, parsePeerAddress } from "../../../../engine/address.ts";
import type { Client } from "../../../../engine/answer/snapshot.ts";
import type { Endpoint } from "../../../../schema/config/config.ts";
import { ClientGone } from "../../serve/request.ts";
import { type ListenContext, listenProblem, type UdpListener } from "../listener.ts";
import { unwrapProxied } from "../proxy-header.ts";

/** Past this, requests that would have to wait are dropped. The zones still answer. */
const MAX_PENDING = 2048;

/** UDP through `node:dgram` on the event loop, for systems without the batched path. */
export class PortableUdp implements UdpListener {
  readonly #context: ListenContext;
  readonly #sockets: Socket[] = [];
  #pending = 0;

  constructor(context: ListenContext) {
    this.#context = context;
  }

  async bind(endpoints: readonly Endpoint[]): Promise<void> {
    for (const { host, port } of endpoints.flatMap(({ host, port }) =>
      hostsFor(host).map((own) => ({ host: own, port })),
    )) {
      const socket = createSocket(host.includes(":") ? { type: "udp6", ipv6Only: true } : { type: "udp4" });
      this.#sockets.push(socket);
      await once(socket.bind(port, host), "listening").catch((error) => {
        throw listenProblem("UDP", { host, port }, error);
      });
      // A datagram that cannot be sent is lost like any other.
      socket.on("error", () => {});
    }
  }

  async start(): Promise<void> {
    for (const socket of this.#sockets) {
      const { address, port } = socket.address();
      const ours = { local: parsePeerAddress(address), localPort: port };
      socket.on("message", (message, sender) => this.#receive(socket, ours, message, sender));
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.#sockets.splice(0).map((socket) => once(socket.close(), "close")));
  }

  #receive(socket: Socket, ours: Pick<Client, "local" | "localPort">, message: Buffer, sender: RemoteInfo): void {
    const address = parsePeerAddress(sender.address);
    if (address === undefined || sender.port === 0) return;
    const { dispatcher, snapshots } = this.#context;
    const send = async (reply: Uint8Array): Promise<void> => {
      if (this.#sockets.length === 0) throw new ClientGone();
      socket.send(reply, sender.port, sender.address);
    };
    const client = { transport: "udp", address, port: sender.port, ...ours } as const;
    const proxied = unwrapProxied(message, message.length, client, snapshots.current.proxies);
    const later = this.#pending < MAX_PENDING ? send : undefined;
    const reply = dispatcher.dispatch(proxied?.message ?? message, proxied?.client ?? client, later);
    if (reply instanceof Uint8Array) socket.send(Buffer.from(reply), sender.port, sender.address);
    else if (reply !== undefined) {
      this.#pending++;
      void reply.then(() => this.#pending--);
    }
  }
}

/**
 * RFC 2181 §4.1: a reply leaves from the address that the query came to. Node does not say which that was, so a
 * wildcard becomes one socket for each address that the host has now.
 */
function hostsFor(host: string): string[] {
  if (!parseAddress(host)?.every((byte) => byte === 0)) return [host];
  const own = Object.entries(networkInterfaces()).flatMap(([name, addresses = []]) =>
    addresses.map(({ address, scopeid }) => (scopeid ? `${address}%${name}` : address)),
  );
  return [...new Set(own)].filter((address) => address.includes(":") === host.includes(":"));
}
