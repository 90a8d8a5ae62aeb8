import { Socket } from "node:net";
import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from "node:worker_threads";
import type { Client } from "../../../../engine/answer/snapshot.ts";
import { keepToCpus } from "../../../platform/linux/affinity.ts";
import { close } from "../../../platform/linux/calls.ts";
import { clearEvent, EPOLLIN, raiseEvent } from "../../../platform/linux/epoll.ts";
import { askForShortTurns } from "../../../platform/linux/scheduler.ts";
import type { Log } from "../../../platform/log/log.ts";
import type { TlsServer } from "../../../platform/tls/openssl.ts";
import type { TlsServerSettings } from "../../../platform/tls/openssl-context.ts";
import { LiveSnapshot } from "../../serve/live-snapshot.ts";
import { TrafficCounts } from "../../serve/traffic.ts";
import type { Carrier } from "../carrier.ts";
import type { StreamContext, StreamLimits } from "../listener.ts";
import { Seats } from "../seats.ts";
import type { SecureListeners } from "../secure/secure-listeners.ts";
import { StreamClients } from "../stream-clients.ts";
import { ChangeReader } from "../thread-changes.ts";
import { Acceptor } from "./acceptor.ts";
import { DescriptorCarrier } from "./descriptor.ts";
import { Loop } from "./loop.ts";
import type { Change, Report, ThreadSetup } from "./protocol.ts";
import { ThreadDispatcher } from "./thread-dispatcher.ts";
import { ThreadTimers } from "./timers.ts";
import { TlsCarrier } from "./tls-carrier.ts";

/** More than the log would take. It keeps a flood of failures from becoming a flood of messages. */
const LOG_LINES_PER_TICK = 100;

/** Accepts connections and answers on them until told to stop. An ordinary query never leaves the thread. */
class TcpThread implements StreamContext {
  readonly config: { server: StreamLimits };
  readonly clock: ThreadTimers;
  readonly snapshots: { readonly current: LiveSnapshot };
  readonly dispatcher: ThreadDispatcher;
  readonly log: Pick<Log, "throttled"> = {
    throttled: (...line) => void (this.#logLines++ < LOG_LINES_PER_TICK && this.#report({ kind: "log", line })),
  };
  readonly #port: MessagePort;
  readonly #setup: ThreadSetup;
  readonly #loop: Loop;
  readonly #clients: StreamClients;
  readonly #changes: ChangeReader<Change>;
  #isToStop = false;
  #logLines = 0;
  #openssl: typeof import("../../../platform/tls/openssl.ts") | undefined;
  #tls: TlsServer | undefined;
  /** For HTTPS, and for TLS where OpenSSL cannot be called. */
  #secure: SecureListeners | undefined;

  constructor(port: MessagePort, setup: ThreadSetup) {
    const { workerIndex, events } = setup;
    this.#port = port;
    this.#setup = setup;
    this.config = { server: setup.limits };
    this.clock = new ThreadTimers(setup.time);
    const current = new LiveSnapshot(setup.settings, { workerIndex, now: this.clock.now });
    this.snapshots = { current };
    this.#changes = new ChangeReader(setup.changes, (change) => {
      if (change.kind === "listeners") this.#reconfigure(change.limits, change.tls);
      else if (change.kind === "stop") this.#isToStop = true;
      else current.apply(change);
    });
    this.dispatcher = new ThreadDispatcher(current, this.log, () => this.#changes.catchUp(), this.#report);
    this.dispatcher.traffic[0] = new TrafficCounts(setup.traffic);
    const seats = new Seats(this, setup.seats, 1 + setup.share.index);
    seats.wake = (thread) => (thread === 0 ? this.#report({ kind: "trim" }) : raiseEvent(events[thread - 1]));
    this.#clients = new StreamClients(this, seats);
    this.#loop = new Loop(this.clock, () => this.#doChores());
  }

  async run(): Promise<void> {
    const { sockets, sharesSockets, share, events } = this.#setup;
    const { epoll } = this.#loop;
    const { seats } = this.#clients;
    // However the thread ends, its clients must not be left waiting.
    process.on("exit", () => {
      seats.closeAll();
      this.#loop.free();
    });
    await this.#loadTls();
    this.#changes.awaitFirst();
    if (this.#setup.isPinned) keepToCpus(share);
    askForShortTurns();
    epoll.add(events[share.index], EPOLLIN, { ready: () => this.#readOrders() });
    const serve = (fd: number, client: Client): void => this.#serve(fd, client);
    const hasItsShare = (): boolean => sharesSockets && seats.openHere * share.count > seats.open;
    for (const socket of sockets) new Acceptor({ clock: this.clock, log: this.log, epoll, serve, hasItsShare }, socket);
    this.#report({ kind: "ready" });
    this.#loop.run();
  }

  async #loadTls(): Promise<void> {
    const transports = new Set(this.#setup.sockets.map(({ transport }) => transport));
    if (transports.has("tls")) this.#openssl = await import("../../../platform/tls/openssl.ts").catch(() => undefined);
    if (!transports.has("https") && (!transports.has("tls") || this.#openssl)) return;
    const { SecureListeners } = await import("../secure/secure-listeners.ts");
    this.#secure = new SecureListeners(this, this.#clients, this.#setup.share.count);
  }

  #serve(fd: number, client: Client): void {
    this.#changes.catchUp();
    this.#loop.expectTimers();
    if (client.transport === "https" || (client.transport === "tls" && this.#tls === undefined)) {
      const socket = new Socket({ fd, readable: true, writable: true });
      this.#loop.nodeSocketOpened();
      return this.#secure?.[client.transport].accept(socket.once("close", () => this.#loop.nodeSocketClosed()));
    }
    const seat = this.#clients.seats.take();
    if (seat === undefined) return void close(fd);
    let carrier: Carrier = new DescriptorCarrier(fd, this.#loop.epoll);
    if (client.transport === "tls" && this.#tls) carrier = new TlsCarrier(carrier, this.#tls.accept(), client);
    this.#clients.serve(carrier, client, seat);
  }

  #reconfigure(limits: StreamLimits, tls: TlsServerSettings | undefined): void {
    this.config.server = limits;
    if (tls === undefined) return;
    this.#secure?.configure(tls);
    this.#tls?.free();
    this.#tls = this.#openssl && new this.#openssl.TlsServer(tls);
  }

  #readOrders(): void {
    clearEvent(this.#setup.events[this.#setup.share.index]);
    this.#changes.catchUp();
    this.#clients.seats.trim();
    this.#loop.yieldToNode();
    for (let next = receiveMessageOnPort(this.#port); next !== undefined; next = receiveMessageOnPort(this.#port)) {
      this.dispatcher.obey(next.message);
    }
    if (this.#isToStop) this.#stop();
  }

  #doChores(): boolean {
    this.#logLines = 0;
    this.#changes.catchUp();
    this.snapshots.current.release();
    return this.#clients.seats.openHere > 0;
  }

  #stop(): void {
    this.#clients.seats.closeAll();
    // Node's sockets take two turns to say goodbye.
    setImmediate(() => setImmediate(() => process.exit()));
    this.#loop.stop();
  }

  readonly #report = (report: Report): void => this.#port.postMessage(report);
}

if (parentPort !== null) await new TcpThread(parentPort, workerData).run();
