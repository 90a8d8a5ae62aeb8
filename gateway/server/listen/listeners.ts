import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { messageOf } from "../../../engine/problem.ts";
import type { Endpoint } from "../../../schema/config/config.ts";
import { takesTcp } from "../../../schema/config/options/xdp.ts";
import type { Service } from "../../platform/service.ts";
import type { TlsServerSettings } from "../../platform/tls/openssl-context.ts";
import { bindServer, HAS_LINUX_CALLS } from "./bind.ts";
import { formatPlace, type ListenContext, listenProblem, type Place, type UdpListener } from "./listener.ts";
import type { SharedSeats } from "./seats.ts";
import { Seats, sharedSeats } from "./seats.ts";
import type { SecureListeners } from "./secure/secure-listeners.ts";
import { StreamClients } from "./stream-clients.ts";
import type { StreamTransport } from "./tcp/protocol.ts";
import type { TcpThreads } from "./tcp/threads.ts";
import { PortableUdp } from "./udp/portable.ts";
import type { XdpListener } from "./xdp/listener.ts";

/** The sockets of `listen`, `listen-tls` and `listen-https`. They are bound before the zones load, and read once they have. */
export class Listeners implements Service {
  /** The addresses that are bound, with a port of 0 replaced by the one that the system chose. */
  readonly endpoints: Endpoint[] = [];
  readonly #context: ListenContext;
  readonly #sharedSeats: SharedSeats;
  /** The main thread's: those on Unix sockets, or all where there are no threads for them. */
  readonly #clients: StreamClients;
  readonly #servers: Server[] = [];
  #tcp: TcpThreads | undefined;
  #udp: UdpListener | undefined;
  #xdp: XdpListener | undefined;
  #secure: SecureListeners | undefined;
  #tls: TlsServerSettings | undefined;
  /** The TLS and HTTPS addresses, for the log. */
  readonly #securePlaces: string[] = [];
  /** Connections that came before the zones were loaded. */
  #early: { socket: Socket; serve(socket: Socket): void }[] | undefined = [];

  constructor(context: ListenContext) {
    this.#context = context;
    this.#sharedSeats = sharedSeats(1 + context.config.server["tcp-workers"]);
    this.#clients = new StreamClients(context, new Seats(context, this.#sharedSeats, 0));
  }

  /** Over TCP, TLS and HTTPS together. `rejected` counts those that `tcp-max-clients` has closed. */
  get connections(): { open: number; rejected: number } {
    const { open, rejected } = this.#clients.seats;
    return { open, rejected };
  }

  get xdpThreads(): number {
    return this.#xdp?.threadCount ?? 0;
  }

  async open(): Promise<void> {
    const { config, log } = this.#context;
    if (config.server.listen.length === 0)
      log.warning({}, "server.listen is not set, so nothing is served over UDP or TCP");
    this.#tcp = await this.#chooseTcp();
    // TCP goes first: UDP sockets that share a port between threads would also share it with another server.
    for (const place of config.server.listen) {
      const bound = await this.#bind("tcp", place);
      if ("host" in bound) this.endpoints.push(bound);
    }
    await this.#bindSecure();
    if (this.endpoints.length === 0) return;
    await this.#openXdp();
    this.#udp = await this.#chooseUdp();
    await this.#udp.bind(this.endpoints);
  }

  async start(): Promise<void> {
    for (const { socket, serve } of this.#early ?? []) serve(socket);
    this.#early = undefined;
    await Promise.all([this.#udp?.start(), this.#tcp?.start(), this.#xdp?.start()]);
    for (const endpoint of this.endpoints) this.#context.log.info({}, `listening on ${formatPlace(endpoint)}`);
    for (const place of this.#securePlaces) this.#context.log.info({}, `listening on ${place}`);
  }

  async reconfigure(): Promise<void> {
    try {
      if (this.#tls !== undefined) await this.#readCertificate();
    } catch (error) {
      this.#context.log.error({}, `the last good certificate is kept: ${messageOf(error)}`);
    }
    this.#tcp?.configure(this.#tls);
    this.#xdp?.reconfigure();
  }

  async stop(): Promise<void> {
    for (const server of this.#servers) server.close();
    for (const { socket } of this.#early ?? []) socket.destroy();
    this.#clients.seats.closeAll();
    await Promise.all([this.#udp?.stop(), this.#tcp?.stop(), this.#xdp?.stop()]);
  }

  async #bindSecure(): Promise<void> {
    const { server } = this.#context.config;
    if (server["listen-tls"].length + server["listen-https"].length === 0) return;
    if (this.#tcp === undefined) {
      const { SecureListeners } = await import("./secure/secure-listeners.ts");
      this.#secure = new SecureListeners(this.#context, this.#clients, 1);
    }
    await this.#readCertificate();
    this.#tcp?.configure(this.#tls);
    for (const transport of ["tls", "https"] as const) {
      for (const place of server[`listen-${transport}`]) {
        const bound = await this.#bind(transport, place);
        this.#securePlaces.push(`${formatPlace(bound)} (${transport.toUpperCase()})`);
      }
    }
  }

  /** Throws if it cannot be used. Connections that are open keep the one that they have. */
  async #readCertificate(): Promise<void> {
    const { logOwnPin, readTlsSettings } = await import("./secure/certificate.ts");
    this.#tls = readTlsSettings(this.#context.config);
    logOwnPin(this.#context.config, this.#context.log);
    this.#secure?.configure(this.#tls);
  }

  async #bind(transport: StreamTransport, place: Place): Promise<Place> {
    const protocol = transport.toUpperCase();
    try {
      if (this.#tcp !== undefined && "host" in place) return this.#tcp.bind(transport, place);
    } catch (error) {
      throw listenProblem(protocol, place, error);
    }
    return this.#bindHere(protocol, place, (socket) =>
      transport === "tcp" ? this.#clients.accept(socket, transport) : this.#secure?.[transport].accept(socket),
    );
  }

  async #bindHere(protocol: string, place: Place, serve: (socket: Socket) => void): Promise<Place> {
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

  async #openXdp(): Promise<void> {
    const { config, log } = this.#context;
    if (config.xdp.listen.length === 0 || !(config.xdp.udp || takesTcp(config.xdp))) return;
    const module = HAS_LINUX_CALLS && (await import("./xdp/listener.ts").catch(() => undefined));
    if (!module)
      return log.warning({}, "XDP is not used, and sockets serve: it needs koffi, and Linux on x86-64 or arm64");
    this.#xdp = new module.XdpListener(this.#context);
    await this.#xdp.open(this.endpoints, 1 + config.server["udp-workers"] + config.server["tcp-workers"]);
  }

  #chooseTcp(): Promise<TcpThreads | undefined> {
    return this.#onLinux("SHEETBEND_TCP", "TCP is served by node:net on the main thread", async () => {
      const { TcpThreads } = await import("./tcp/threads.ts");
      return new TcpThreads(this.#context, this.#clients.seats, this.#sharedSeats);
    });
  }

  async #chooseUdp(): Promise<UdpListener> {
    const batched = await this.#onLinux("SHEETBEND_UDP", "UDP is served by node:dgram on one thread", async () => {
      const { BatchedUdp } = await import("./udp/batched.ts");
      return new BatchedUdp(this.#context, this.#context.config.server["udp-workers"]);
    });
    return batched ?? new PortableUdp(this.#context);
  }

  /** What `make` gives, where Linux's system calls can be made and the variable allows it. Or else the log says why not. */
  async #onLinux<Made>(variable: string, otherwise: string, make: () => Promise<Made>): Promise<Made | undefined> {
    let reason = `${process.platform} on ${process.arch} has no faster path`;
    if (process.env[variable] === "portable") reason = `${variable} says so`;
    else if (HAS_LINUX_CALLS) {
      try {
        return await make();
      } catch (error) {
        reason = `koffi did not load (${messageOf(error)})`;
      }
    }
    this.#context.log.notice({}, `${otherwise}, which is slower: ${reason}`);
    return undefined;
  }
}
