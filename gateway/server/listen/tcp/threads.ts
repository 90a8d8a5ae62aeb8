import { MessageChannel, type MessagePort, Worker } from "node:worker_threads";
import { messageOf } from "../../../../engine/problem.ts";
import type { Endpoint } from "../../../../schema/config/config.ts";
import { close } from "../../../platform/linux/calls.ts";
import { openEvent, raiseEvent, whenReadable } from "../../../platform/linux/epoll.ts";
import { hostHas } from "../../../platform/linux/sockets.ts";
import { moduleUrl } from "../../../platform/threads/module-url.ts";
import type { TlsServerSettings } from "../../../platform/tls/openssl-context.ts";
import { TrafficCounts } from "../../serve/traffic.ts";
import { warnOfAbsentAddress } from "../bind.ts";
import { type ListenContext, limitsOf } from "../listener.ts";
import { postChanges } from "../post-changes.ts";
import { type Seats, type SharedSeats, vacate } from "../seats.ts";
import { listenOn } from "./listening.ts";
import type { Change, ListeningSocket, Order, Report, StreamTransport, ThreadSetup } from "./protocol.ts";
import { Relay } from "./relay.ts";

const RESTART_SECONDS = 0.1;

interface Thread {
  readonly changes: MessagePort;
  readonly changeCount: Int32Array;
  order(order: Order): void;
  /** Also when it has ended. */
  readonly ready: Promise<void>;
  readonly exited: Promise<unknown>;
}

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
  readonly #threads = new Set<Thread>();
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
    for (const thread of this.#threads) post(thread, [this.#listenersChange]);
  }

  async start(): Promise<void> {
    this.#context.snapshots.follow((change) => {
      for (const thread of this.#threads) post(thread, [change]);
    });
    // Another user may not be able to read the threads' code.
    if (this.#options.user !== undefined) return this.#startThreads();
    // A thread takes memory and time to start, which a server that is only asked over UDP need not spend.
    this.#waitingForClients = this.#fds.map((fd) => whenReadable(fd, () => void this.#startThreads()));
  }

  async stop(): Promise<void> {
    this.#stopWaiting();
    for (const thread of this.#threads) thread.order({ kind: "stop" });
    this.#stopped = true;
    await Promise.all([...this.#threads].map(({ exited }) => exited));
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
    await Promise.all(this.#sockets.map((_, index) => this.#startThread(index).ready));
  }

  #startThread(index: number): Thread {
    const { log, clock, snapshots, dispatcher } = this.#context;
    const { port1: changes, port2 } = new MessageChannel();
    const workerData = this.#setupFor(index, port2);
    const worker = new Worker(moduleUrl("./thread", import.meta.url), {
      name: "tcp",
      workerData,
      transferList: [port2],
    });
    const order = (message: Order): void => {
      // Once the event is closed, its number may belong to something else.
      if (this.#stopped) return;
      worker.postMessage(message);
      raiseEvent(this.#events[index]);
    };
    const relay = new Relay(dispatcher, order);
    const ready = Promise.withResolvers<void>();
    const exited = new Promise((resolve) => worker.once("exit", resolve));
    const thread: Thread = { changes, changeCount: workerData.changeCount, order, ready: ready.promise, exited };
    this.#threads.add(thread);
    post(thread, [this.#listenersChange, ...snapshots.fromNothing()]);
    worker.on("message", (report: Report) => {
      if (report.kind === "ready") ready.resolve();
      else if (report.kind === "trim") this.#seats.trim();
      else if (report.kind === "log") log.throttled(...report.line);
      else relay.take(report);
    });
    worker.on("error", (error) => log.throttled("error", {}, `a TCP thread failed: ${messageOf(error)}`));
    worker.on("exit", () => {
      this.#threads.delete(thread);
      ready.resolve();
      relay.close();
      vacate(this.#sharedSeats, 1 + index);
      if (this.#stopped) return;
      log.throttled("warning", {}, "a TCP thread ended, and another takes its place");
      clock.after(RESTART_SECONDS, () => this.#stopped || this.#startThread(index));
    });
    return thread;
  }

  #setupFor(index: number, changes: MessagePort): ThreadSetup {
    const { config, clock, snapshots, dispatcher } = this.#context;
    const { "tcp-workers": count, "tcp-reuseport": hasOwnSockets, "socket-affinity": isPinned } = this.#options;
    const workerIndex = 1 + this.#options["udp-workers"] + index;
    dispatcher.traffic[workerIndex] ??= new TrafficCounts();
    return {
      workerIndex,
      share: { index, count },
      isPinned: isPinned && hasOwnSockets,
      sockets: this.#sockets[index],
      sharesSockets: count > 1 && !hasOwnSockets,
      events: this.#events,
      seats: this.#sharedSeats,
      traffic: dispatcher.traffic[workerIndex].cells,
      time: clock.shared,
      settings: snapshots.current.settings,
      limits: limitsOf(config),
      changes,
      changeCount: new Int32Array(new SharedArrayBuffer(4)),
    };
  }
}

function post({ changes, changeCount }: Thread, list: readonly Change[]): void {
  postChanges(changes, list);
  Atomics.add(changeCount, 0, 1);
}
