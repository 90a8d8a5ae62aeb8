import { MessageChannel, Worker } from "node:worker_threads";
import { InputError, messageOf } from "../../../../engine/problem.ts";
import type { Endpoint } from "../../../../schema/config/config.ts";
import { close } from "../../../platform/linux/calls.ts";
import { Capability, giveUpCapabilities } from "../../../platform/linux/capabilities.ts";
import { openEvent, raiseEvent } from "../../../platform/linux/epoll.ts";
import { closeXdpSocket } from "../../../platform/linux/xdp-socket.ts";
import { moduleUrl } from "../../../platform/threads/module-url.ts";
import { TrafficCounts } from "../../serve/traffic.ts";
import type { ListenContext } from "../listener.ts";
import { postChanges } from "../post-changes.ts";
import type { Order, Report } from "../tcp/protocol.ts";
import { Relay } from "../tcp/relay.ts";
import { type Attachment, attach, portsByDevice } from "./attach.ts";
import type { Change, ThreadSetup } from "./protocol.ts";
import { type TcpLimits, tcpLimits } from "./tcp/stack.ts";

const RESTART_SECONDS = 0.1;
/** Longer frames would not fit ours, and few paths carry them. */
const MAX_MTU = 1500;

/** What outlives a thread, so that frames wait for the one that takes its place. */
type Queue = Pick<ThreadSetup, "workerIndex" | "socket" | "mtu" | "event" | "traffic">;

interface Thread {
  post(changes: readonly Change[]): void;
  order(order: Order): void;
  /** Also when it has ended. */
  readonly ready: Promise<void>;
  readonly exited: Promise<unknown>;
}

/** The devices of `xdp.listen`, with a thread for each of their queues. This is the main thread's side. */
export class XdpListener {
  readonly #context: ListenContext;
  readonly #attachments: Attachment[] = [];
  readonly #queues: Queue[] = [];
  readonly #threads = new Set<Thread>();
  #state: "loading" | "serving" | "stopped" = "loading";

  constructor(context: ListenContext) {
    this.#context = context;
  }

  get threadCount(): number {
    return this.#queues.length;
  }

  /** A device that cannot have XDP is left to the `bound` sockets. The threads are numbered from `firstWorker`. */
  async open(bound: readonly Endpoint[], firstWorker: number): Promise<void> {
    const { config, log, dispatcher } = this.#context;
    for (const [device, ports] of portsByDevice(config)) {
      try {
        this.#attachments.push(await attach(device, ports, bound, config));
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        log.warning({}, `XDP is not used on ${device}, which sockets serve: ${error.cause}; ${error.fix}`);
      }
    }
    // Before any thread is started, since each has capabilities of its own.
    if (this.#attachments.length > 0) giveUpCapabilities(Object.values(Capability));
    for (const { device, sockets } of this.#attachments) {
      for (const socket of sockets) {
        const workerIndex = firstWorker + this.#queues.length;
        dispatcher.traffic[workerIndex] = new TrafficCounts();
        const traffic = dispatcher.traffic[workerIndex].cells;
        this.#queues.push({ workerIndex, socket, mtu: Math.min(device.mtu, MAX_MTU), event: openEvent(), traffic });
      }
    }
    for (const queue of this.#queues) this.#startThread(queue);
  }

  async start(): Promise<void> {
    const { snapshots, log } = this.#context;
    this.#state = "serving";
    for (const thread of this.#threads) thread.post(snapshots.fromNothing());
    snapshots.follow((change) => {
      for (const thread of this.#threads) thread.post([change]);
    });
    await Promise.all([...this.#threads].map(({ ready }) => ready));
    for (const { device, ports, mode, sockets } of this.#attachments) {
      const queues = sockets.length === 1 ? "1 queue" : `${sockets.length} queues`;
      const how = `XDP, ${mode} mode, ${queues}, ${sockets[0].zeroCopy ? "zero-copy" : "copying"}`;
      for (const port of ports) log.info({}, `listening on ${device.name}@${port} (${how})`);
    }
  }

  reconfigure(): void {
    for (const thread of this.#threads) thread.post([{ kind: "limits", limits: this.#limits }]);
  }

  async stop(): Promise<void> {
    for (const { link } of this.#attachments.splice(0)) close(link);
    for (const thread of this.#threads) {
      thread.order({ kind: "stop" });
      thread.post([]);
    }
    this.#state = "stopped";
    await Promise.all([...this.#threads].map(({ exited }) => exited));
    for (const { socket, event } of this.#queues.splice(0)) {
      closeXdpSocket(socket);
      close(event);
    }
  }

  get #limits(): TcpLimits {
    return tcpLimits(this.#context.config.xdp, this.threadCount);
  }

  #startThread(queue: Queue): void {
    const { log, clock, snapshots, dispatcher } = this.#context;
    if (this.#state === "stopped") return;
    const { port1, port2: changes } = new MessageChannel();
    const changeCount = new Int32Array(new SharedArrayBuffer(4));
    const { settings } = snapshots.current;
    const workerData: ThreadSetup = {
      ...queue,
      time: clock.shared,
      settings,
      limits: this.#limits,
      changes,
      changeCount,
    };
    const worker = new Worker(moduleUrl("./thread", import.meta.url), { workerData, transferList: [changes] });
    const post = (list: readonly Change[]): void => {
      postChanges(port1, list);
      Atomics.add(changeCount, 0, 1);
      Atomics.notify(changeCount, 0);
    };
    const order = (message: Order): void => {
      // Once the event is closed, its number may belong to something else.
      if (this.#state === "stopped") return;
      worker.postMessage(message);
      raiseEvent(queue.event);
    };
    const relay = new Relay(dispatcher, order);
    const ready = Promise.withResolvers<void>();
    const exited = new Promise((resolve) => worker.once("exit", resolve));
    const thread: Thread = { post, order, ready: ready.promise, exited };
    this.#threads.add(thread);
    if (this.#state === "serving") post(snapshots.fromNothing());
    worker.on("message", (report: Exclude<Report, { kind: "trim" }>) => {
      if (report.kind === "ready") ready.resolve();
      else if (report.kind === "log") log.throttled(...report.line);
      else relay.take(report);
    });
    worker.on("error", (error) => log.throttled("error", {}, `an XDP thread failed: ${messageOf(error)}`));
    worker.on("exit", () => {
      this.#threads.delete(thread);
      ready.resolve();
      relay.close();
      if (this.#state === "stopped") return;
      log.throttled("warning", {}, "an XDP thread ended, and another takes its place");
      clock.after(RESTART_SECONDS, () => this.#startThread(queue));
    });
  }
}
