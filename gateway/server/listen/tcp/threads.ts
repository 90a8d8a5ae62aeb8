import type { Endpoint } from "../../../../schema/config/config.ts";
import { close } from "../../../platform/linux/calls.ts";
import { openEvent, raiseEvent, whenReadable } from "../../../platform/linux/epoll.ts";
import { hostHas } from "../../../platform/linux/sockets.ts";
import { moduleUrl } from "../../../platform/threads/module-url.ts";
import type { TlsServerSettings } from "../../../platform/tls/openssl-context.ts";
import { AnsweringThread } from "../answering-thread.ts";
import { warnOfAbsentAddress } from "../bind.ts";
import { type ListenContext, limitsOf } from "../listener.ts";
import { type Seats, type SharedSeats, vacate } from "../seats.ts";
import { listenOn } from "./listening.ts";
import type { Change, ListeningSocket, Report, StreamTransport, ThreadSetup } from "./protocol.ts";
import { Relay } from "./relay.ts";

/** TCP, TLS and HTTPS on Linux: `tcp-workers` threads that accept, read and answer. This is the main thread's side. */
export class TcpThreads {
  readonly #context: ListenContext;
  /** As they were at the start. */
  readonly #options: ListenContext["config"]["server"];
  readonly #seats: Seats;
  readonly #sharedSeats: SharedSeats;
  /** The sockets of each thread. They outlive it, so clients wait in them while a dead thread is replaced. */
  readonly #sockets: ListeningSocket[][];
  readonly #events: number[];
  readonly #threads: AnsweringThread<ThreadSetup, Change, Report>[] = [];
  #tls: TlsServerSettings | undefined;
  #waitingForClients: { close(): void }[] = [];
  #stopped = false;

  constructor(context: ListenContext, seats: Seats, sharedSeats: SharedSeats) {
    this.#context = context;
    this.#options = context.config.server;
    this.#seats = seats;
    this.#sharedSeats = sharedSeats;
    this.#sockets = Array.from({ length: this.#options["tcp-workers"] }, () => []);
    this.#events = this.#sockets.map(openEvent);
    seats.wake = (thread) => this.#stopped || raiseEvent(this.#events[thread - 1]);
  }

  /** Gives the endpoint, with a port of 0 replaced. */
  bind(transport: StreamTransport, endpoint: Endpoint): Endpoint {
    const { fds, port } = listenOn(endpoint, this.#options);
    if (!hostHas(endpoint.host)) warnOfAbsentAddress(endpoint.host, this.#context.log);
    for (const [index, sockets] of this.#sockets.entries()) sockets.push({ fd: fds[index % fds.length], transport });
    return { host: endpoint.host, port };
  }

  /** For the limits of the config in force, and a certificate. */
  configure(tls: TlsServerSettings | undefined): void {
    this.#tls = tls;
    for (const thread of this.#threads) thread.post([this.#listenersChange]);
  }

  async start(): Promise<void> {
    // Another user may not be able to read the threads' code.
    if (this.#options.user !== undefined) return this.#startThreads();
    // A thread takes memory and time to start, which a server that is only asked over UDP need not spend.
    this.#waitingForClients = this.#fds.map((fd) => whenReadable(fd, () => void this.#startThreads()));
  }

  async stop(): Promise<void> {
    this.#stopWaiting();
    this.#stopped = true;
    const ending = this.#threads.map((thread) => thread.stop());
    for (const event of this.#events) raiseEvent(event);
    await Promise.all(ending);
    for (const fd of [...this.#fds, ...this.#events.splice(0)]) close(fd);
    this.#sockets.length = 0;
  }

  get #fds(): number[] {
    return [...new Set(this.#sockets.flat().map(({ fd }) => fd))];
  }

  get #listenersChange(): Change {
    return { kind: "listeners", limits: limitsOf(this.#context.config), tls: this.#tls };
  }

  #stopWaiting(): void {
    for (const watch of this.#waitingForClients.splice(0)) watch.close();
  }

  async #startThreads(): Promise<void> {
    this.#stopWaiting();
    await Promise.all(this.#sockets.map((_, index) => this.#startThread(index).serve()));
  }

  #startThread(index: number): AnsweringThread<ThreadSetup, Change, Report> {
    const { "tcp-workers": count, "tcp-reuseport": hasOwnSockets, "socket-affinity": isPinned } = this.#options;
    this.#threads[index] = new AnsweringThread(this.#context, {
      title: "a TCP thread",
      name: "tcp",
      module: moduleUrl("./thread", import.meta.url),
      workerIndex: 1 + this.#options["udp-workers"] + index,
      launch: (tell) => {
        const relay = new Relay(this.#context.dispatcher, tell, this.#events[index]);
        return {
          setup: {
            share: { index, count },
            isPinned: isPinned && hasOwnSockets,
            sockets: this.#sockets[index],
            sharesSockets: count > 1 && !hasOwnSockets,
            events: this.#events,
            seats: this.#sharedSeats,
            limits: limitsOf(this.#context.config),
          },
          changes: [this.#listenersChange],
          take: (report) => (report.kind === "trim" ? this.#seats.trim() : relay.take(report)),
          ended: () => {
            relay.close();
            vacate(this.#sharedSeats, 1 + index);
          },
        };
      },
    });
    return this.#threads[index];
  }
}
