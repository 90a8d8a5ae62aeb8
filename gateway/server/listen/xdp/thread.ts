import { setImmediate as nextTurn } from "node:timers/promises";
import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from "node:worker_threads";
import { addressOf, POLLIN, poll } from "../../../platform/linux/calls.ts";
import { clearEvent } from "../../../platform/linux/epoll.ts";
import { askForShortTurns } from "../../../platform/linux/scheduler.ts";
import { IDLE_SECONDS } from "../../../platform/linux/sockets.ts";
import { XdpQueue } from "../../../platform/linux/xdp-socket.ts";
import type { Log } from "../../../platform/log/log.ts";
import { LiveSnapshot } from "../../serve/live-snapshot.ts";
import { TrafficCounts } from "../../serve/traffic.ts";
import type { Report } from "../tcp/protocol.ts";
import { ThreadDispatcher } from "../tcp/thread-dispatcher.ts";
import { ThreadTimers } from "../tcp/timers.ts";
import { ChangeReader } from "../thread-changes.ts";
import { Datagrams } from "./datagrams.ts";
import { FrameWriter } from "./frame-writer.ts";
import type { Change, ThreadSetup } from "./protocol.ts";
import { Packet, readFrame } from "./read-frame.ts";
import { readSegment } from "./tcp/segment.ts";
import { CHECK_SECONDS, TcpStack } from "./tcp/stack.ts";

const BATCH_SIZE = 64;
/** How soon frames are offered again to a device that did not take them. */
const RETRY_MS = 1;

/** Answers the frames of one queue until told to stop. An ordinary query never leaves the thread. */
class XdpThread {
  readonly #port: MessagePort;
  readonly #setup: ThreadSetup;
  readonly #queue: XdpQueue;
  readonly #frames: Uint8Array;
  readonly #packet = new Packet();
  readonly #snapshot: LiveSnapshot;
  readonly #dispatcher: ThreadDispatcher;
  readonly #datagrams: Datagrams;
  readonly #tcp: TcpStack;
  readonly #changes: ChangeReader<Change>;
  #isStopped = false;

  constructor(port: MessagePort, setup: ThreadSetup) {
    const clock = new ThreadTimers(setup.time);
    const report = (message: Report): void => port.postMessage(message);
    const log: Pick<Log, "throttled"> = { throttled: (...line) => report({ kind: "log", line }) };
    this.#port = port;
    this.#setup = setup;
    this.#queue = new XdpQueue(setup.socket);
    this.#frames = new Uint8Array(this.#queue.view.buffer);
    this.#snapshot = new LiveSnapshot(setup.settings, { workerIndex: setup.workerIndex, now: clock.now });
    // It catches up once for each batch, below.
    this.#dispatcher = new ThreadDispatcher(this.#snapshot, log, () => {}, report);
    this.#dispatcher.traffic[0] = new TrafficCounts(setup.traffic);
    const writer = new FrameWriter(this.#queue, setup.mtu);
    this.#datagrams = new Datagrams(this.#dispatcher, this.#snapshot, writer);
    this.#tcp = new TcpStack(writer, this.#dispatcher, clock.elapsed, setup.limits);
    this.#changes = new ChangeReader(setup.changes, (change) => {
      if (change.kind === "limits") this.#tcp.limits = change.limits;
      else if (change.kind === "stop") this.#isStopped = true;
      else this.#snapshot.apply(change);
    });
  }

  async run(): Promise<void> {
    const { socket, event } = this.#setup;
    // struct pollfd: the descriptor, then the events asked for in the low half and those that happened in the high half.
    const watched = new Int32Array(new ArrayBuffer(16));
    watched.set([socket.fd, POLLIN, event, POLLIN]);
    const watchedAt = addressOf(watched.buffer);
    this.#changes.awaitFirst();
    askForShortTurns();
    this.#port.postMessage({ kind: "ready" } satisfies Report);
    while (!this.#isStopped) {
      const seconds = this.#tcp.isIdle ? IDLE_SECONDS : CHECK_SECONDS;
      poll(watchedAt, 2, this.#queue.flush() ? 1000 * seconds : RETRY_MS);
      this.#serve();
      this.#tcp.checkTimes();
      const hasOrders = watched[3] >> 16 !== 0;
      if (hasOrders) this.#obey();
      // Promises settle only when this thread lets go.
      if (hasOrders || this.#tcp.hasWoken) await nextTurn();
      this.#tcp.hasWoken = false;
      this.#snapshot.release();
    }
    this.#tcp.resetAll();
    this.#queue.flush();
  }

  #serve(): void {
    const queue = this.#queue;
    const packet = this.#packet;
    const count = queue.receive(BATCH_SIZE);
    this.#changes.catchUp();
    try {
      for (let i = 0; i < count; i++) {
        if (!readFrame(queue.view, queue.offsetOf(i), queue.lengthOf(i), packet)) continue;
        const payload = this.#frames.subarray(packet.payloadAt, packet.end);
        if (packet.transport === "udp") this.#datagrams.take(packet, payload);
        else this.#tcp.take(packet, readSegment(queue.view, packet, payload));
      }
    } finally {
      // A frame that ends this thread must not wait for the next.
      queue.release(count);
    }
  }

  #obey(): void {
    clearEvent(this.#setup.event);
    // After that, or the order to stop might go unheard.
    this.#changes.catchUp();
    for (let next = receiveMessageOnPort(this.#port); next !== undefined; next = receiveMessageOnPort(this.#port)) {
      this.#dispatcher.obey(next.message);
    }
  }
}

if (parentPort !== null) await new XdpThread(parentPort, workerData).run();
