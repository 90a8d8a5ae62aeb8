import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { parsePeerAddress } from "../../../../engine/address.ts";
import { messageOf } from "../../../../engine/problem.ts";
import type { Endpoint } from "../../../../schema/config/config.ts";
import { steerByCpu } from "../../../platform/linux/affinity.ts";
import { close, SHUT_RD, shutdown } from "../../../platform/linux/calls.ts";
import { openUdpSocket } from "../../../platform/linux/sockets.ts";
import { moduleUrl } from "../../../platform/threads/module-url.ts";
import type { SnapshotChange } from "../../serve/live-snapshot.ts";
import { ClientGone, NEVER_ABORTED } from "../../serve/request.ts";
import { TrafficCounts } from "../../serve/traffic.ts";
import { type ListenContext, listenProblem, type UdpListener } from "../listener.ts";
import { postChanges } from "../post-changes.ts";
import { Batch, type Bound, type ReturnPath } from "./batch.ts";
import { Signal, type ThreadReport, type ThreadSetup } from "./thread-protocol.ts";

/** Answering allocates nothing, so a young generation that grew while the zones came in would stay empty. */
const THREAD_LIMITS = { maxYoungGenerationSizeMb: 3 };
const RESTART_SECONDS = 0.1;

interface Thread {
  readonly worker: Worker;
  readonly signals: Int32Array;
  readonly exited: Promise<unknown>;
}

/** UDP on Linux: threads that each have a socket for every address, and answer from shared zone images. */
export class BatchedUdp implements UdpListener {
  readonly #context: ListenContext;
  /** The sockets of each thread. They outlive it, so queries wait in them while a dead thread is replaced. */
  readonly #sockets: number[][] = [];
  #locals: Bound[] = [];
  readonly #threads = new Set<Thread>();
  readonly #lateReplies = new Batch(1);
  readonly #isPinned: boolean;
  #stopped = false;

  constructor(context: ListenContext, threads: number) {
    this.#context = context;
    this.#isPinned = threads > 1 && context.config.server["socket-affinity"];
    for (let i = 0; i < threads; i++) this.#sockets.push([]);
  }

  async bind(endpoints: readonly Endpoint[]): Promise<void> {
    for (const endpoint of endpoints) {
      try {
        for (const fds of this.#sockets)
          fds.push(openUdpSocket(endpoint.host, endpoint.port, this.#sockets.length > 1));
        if (this.#isPinned) steerByCpu(this.#sockets[0][endpoints.indexOf(endpoint)], this.#sockets.length);
      } catch (error) {
        throw listenProblem("UDP", endpoint, error);
      }
    }
    this.#locals = endpoints.map(({ host, port }) => ({ address: parsePeerAddress(host) ?? new Uint8Array(4), port }));
    for (const fds of this.#sockets) this.#startThread(fds);
  }

  async start(): Promise<void> {
    const { snapshots } = this.#context;
    const postToAll = (changes: SnapshotChange[]): void => {
      for (const thread of this.#threads) post(thread, changes);
    };
    postToAll(snapshots.fromNothing());
    snapshots.follow((change) => postToAll([change]));
    await Promise.all([...this.#threads].map(({ worker }) => once(worker, "message")));
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    for (const thread of this.#threads) {
      Atomics.store(thread.signals, Signal.STOP, 1);
      post(thread, []);
    }
    // This fails on a socket with no peer, but still wakes whoever waits on it.
    for (const fd of this.#sockets.flat()) shutdown(fd, SHUT_RD);
    await Promise.all([...this.#threads].map(({ exited }) => exited));
    for (const fd of this.#sockets.splice(0).flat()) close(fd);
  }

  #startThread(fds: number[]): Thread {
    const { log, clock, snapshots, dispatcher } = this.#context;
    const workerIndex = 1 + this.#sockets.indexOf(fds);
    dispatcher.traffic[workerIndex] ??= new TrafficCounts();
    const traffic = dispatcher.traffic[workerIndex].cells;
    const signals = new Int32Array(new SharedArrayBuffer(4 * Object.keys(Signal).length));
    const workerData: ThreadSetup = {
      workerIndex,
      cpus: this.#isPinned ? { index: workerIndex - 1, count: this.#sockets.length } : undefined,
      fds,
      locals: this.#locals,
      traffic,
      settings: snapshots.current.settings,
      signals,
    };
    const worker = new Worker(moduleUrl("./thread", import.meta.url), {
      name: "udp",
      workerData,
      resourceLimits: THREAD_LIMITS,
    });
    const thread: Thread = { worker, signals, exited: new Promise((resolve) => worker.once("exit", resolve)) };
    this.#threads.add(thread);
    worker.on("message", (report: ThreadReport) => void this.#take(report, signals));
    worker.on("error", (error) => log.error({}, `a UDP thread failed: ${messageOf(error)}`));
    worker.on("exit", () => {
      this.#threads.delete(thread);
      if (this.#stopped) return;
      log.warning({}, "a UDP thread ended, and another takes its place");
      clock.after(RESTART_SECONDS, () => this.#stopped || post(this.#startThread(fds), snapshots.fromNothing()));
    });
    return thread;
  }

  async #take(report: ThreadReport, signals: Int32Array): Promise<void> {
    if (report.kind === "failure") this.#context.log.throttled("error", {}, `a request failed: ${report.message}`);
    if (report.kind !== "request") return;
    const { outcome, path, message, client, fallback } = report;
    await this.#context.dispatcher.takeOver(outcome, {
      message,
      client,
      fallback,
      signal: NEVER_ABORTED,
      send: (reply) => this.#send(path, reply),
    });
    Atomics.sub(signals, Signal.HANDED_OVER, 1);
  }

  async #send(path: ReturnPath, reply: Uint8Array): Promise<void> {
    // Once the socket is closed, its number may belong to something else.
    if (this.#stopped) throw new ClientGone();
    this.#lateReplies.sendAlong(path, reply);
  }
}

function post({ worker, signals }: Thread, changes: readonly SnapshotChange[]): void {
  postChanges(worker, changes);
  Atomics.add(signals, Signal.MAIL, 1);
  Atomics.notify(signals, Signal.MAIL);
}
