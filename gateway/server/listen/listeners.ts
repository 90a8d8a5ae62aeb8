import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { messageOf } from "../../../engine/problem.ts";
import type { Endpoint } from "../../../schema/config/config.ts";
import type { Service } from "../../platform/service.ts";
import { bindServer, HAS_LINUX_CALLS } from "./bind.ts";
import { formatPlace, type ListenContext, type Place, type UdpListener } from "./listener.ts";
import type { SecureListeners } from "./secure/secure-listeners.ts";
import { StreamClients } from "./stream-clients.ts";
import { PortableUdp } from "./udp/portable.ts";

/** The sockets of `listen`, `listen-tls` and `listen-https`. They are bound before the zones load, and read once they have. */
export class Listeners implements Service {
  /** The addresses that are bound, with a port of 0 replaced by the one that the system chose. */
  readonly endpoints: Endpoint[] = [];
  readonly #context: ListenContext;
  readonly #clients: StreamClients;
  readonly #servers: Server[] = [];
  #udp: UdpListener | undefined;
  #secure: SecureListeners | undefined;
  /** The TLS and HTTPS addresses, for the log. */
  readonly #securePlaces: string[] = [];
  /** Connections that came before the zones were loaded. */
  #early: { socket: Socket; serve(socket: Socket): void }[] | undefined = [];

  constructor(context: ListenContext) {
    this.#context = context;
    this.#clients = new StreamClients(context);
  }

  /** Over TCP, TLS and HTTPS together. `rejected` counts those that `tcp-max-clients` has closed. */
  get connections(): { open: number; rejected: number } {
    const { open, rejected } = this.#clients;
    return { open, rejected };
  }

  async open(): Promise<void> {
    const { config, log } = this.#context;
    if (config.server.listen.length === 0)
      log.warning({}, "server.listen is not set, so nothing is served over UDP or TCP");
    // TCP goes first: UDP sockets that share a port between threads would also share it with another server.
    for (const place of config.server.listen) {
      const bound = await this.#bind("TCP", place, (socket) => this.#clients.accept(socket, "tcp"));
      if ("host" in bound) this.endpoints.push(bound);
    }
    await this.#bindSecure();
    if (this.endpoints.length === 0) return;
    this.#udp = await this.#chooseUdp();
    await this.#udp.bind(this.endpoints);
  }

  async start(): Promise<void> {
    for (const { socket, serve } of this.#early ?? []) serve(socket);
    this.#early = undefined;
    await this.#udp?.start();
    for (const endpoint of this.endpoints) this.#context.log.info({}, `listening on ${formatPlace(endpoint)}`);
    for (const place of this.#securePlaces) this.#context.log.info({}, `listening on ${place}`);
  }

  reconfigure(): void {
    this.#secure?.reload();
  }

  async stop(): Promise<void> {
    for (const server of this.#servers) server.close();
    for (const { socket } of this.#early ?? []) socket.destroy();
    this.#clients.closeAll();
    await this.#udp?.stop();
  }

  async #bindSecure(): Promise<void> {
    const { server } = this.#context.config;
    if (server["listen-tls"].length + server["listen-https"].length === 0) return;
    const { SecureListeners } = await import("./secure/secure-listeners.ts");
    const secure = new SecureListeners(this.#context, this.#clients);
    this.#secure = secure;
    for (const kind of ["tls", "https"] as const) {
      const protocol = kind.toUpperCase();
      for (const place of server[`listen-${kind}`]) {
        const bound = await this.#bind(protocol, place, (socket) => secure[kind].accept(socket));
        this.#securePlaces.push(`${formatPlace(bound)} (${protocol})`);
      }
    }
  }

  async #bind(protocol: string, place: Place, serve: (socket: Socket) => void): Promise<Place> {
    const server = createServer({ allowHalfOpen: true, noDelay: true, pauseOnConnect: true }, (socket) => {
      if (this.#early === undefined) serve(socket);
      else if (this.#early.length < this.#context.config.server["tcp-max-clients"]) this.#early.push({ socket, serve });
      else socket.destroy();
    });
    this.#servers.push(server);
    await bindServer(server, protocol, place, this.#context.log);
    server.on("error", (error) =>
      this.#context.log.throttled("warning", {}, `cannot accept a connection: ${error.message}`),
    );
    return "host" in place ? { host: place.host, port: (server.address() as AddressInfo).port } : place;
  }

  async #chooseUdp(): Promise<UdpListener> {
    const { config, log } = this.#context;
    let reason = `${process.platform} on ${process.arch} has no batched path`;
    if (process.env.SHEETBEND_UDP === "portable") reason = "SHEETBEND_UDP says so";
    else if (HAS_LINUX_CALLS) {
      try {
        const { BatchedUdp } = await import("./udp/batched.ts");
        return new BatchedUdp(this.#context, config.server["udp-workers"]);
      } catch (error) {
        reason = `koffi did not load (${messageOf(error)})`;
      }
    }
    log.notice({}, `UDP is served by node:dgram on one thread, which is slower: ${reason}`);
    return new PortableUdp(this.#context);
  }
}
