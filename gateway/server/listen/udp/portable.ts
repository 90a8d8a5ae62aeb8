import type { RemoteInfo, Socket } from "node:dgram";
import { once } from "node:events";
import { parsePeerAddress } from "../../../../engine/address.ts";
import type { Client } from "../../../../engine/answer/snapshot.ts";
import type { Endpoint } from "../../../../schema/config/config.ts";
import { ClientGone } from "../../serve/request.ts";
import { bindDatagramSockets } from "../datagram-sockets.ts";
import type { ListenContext, UdpListener } from "../listener.ts";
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
    for (const endpoint of endpoints) {
      for await (const socket of bindDatagramSockets("UDP", endpoint)) this.#sockets.push(socket);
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
