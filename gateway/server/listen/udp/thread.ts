import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { Outcome, Responder } from "../../../../engine/answer/responder.ts";
import { messageOf } from "../../../../engine/problem.ts";
import { keepToCpus } from "../../../platform/linux/affinity.ts";
import { addressOf, MSG_DONTWAIT, MSG_WAITFORONE, POLLIN, poll } from "../../../platform/linux/calls.ts";
import { askForShortTurns } from "../../../platform/linux/scheduler.ts";
import { IDLE_SECONDS } from "../../../platform/linux/sockets.ts";
import { LiveSnapshot } from "../../serve/live-snapshot.ts";
import { NO_REPLY, TrafficCounts } from "../../serve/traffic.ts";
import type { CommonChange } from "../answering-thread.ts";
import { type Proxied, unwrapProxied } from "../proxy-header.ts";
import { ChangeReader } from "../thread-changes.ts";
import { Batch, type Bound, type Slot } from "./batch.ts";
import { ThreadClock } from "./thread-clock.ts";
import type { ThreadReport, ThreadSetup } from "./thread-protocol.ts";

const BATCH_SIZE = 64;
/** Past this, requests that need the main thread are dropped, and their clients ask again. */
const MAX_HANDED_OVER = 2048;

/** Answers datagrams until told to stop. An ordinary query allocates nothing and never leaves the thread. */
class UdpThread {
  readonly #port: MessagePort;
  readonly #fds: readonly number[];
  readonly #locals: readonly Bound[];
  readonly #traffic: TrafficCounts;
  readonly #clock = new ThreadClock();
  readonly #handedOver: Int32Array;
  readonly #changes: ChangeReader<CommonChange>;
  readonly #snapshot: LiveSnapshot;
  readonly #batch = new Batch(BATCH_SIZE);
  readonly #responder = new Responder();
  #isStopped = false;

  constructor(
    port: MessagePort,
    { workerIndex, cpus, fds, locals, traffic, settings, changes, handedOver }: ThreadSetup,
  ) {
    if (cpus !== undefined) keepToCpus(cpus);
    this.#port = port;
    this.#fds = fds;
    this.#handedOver = handedOver;
    this.#changes = new ChangeReader(changes, (change) => {
      if (change.kind === "stop") this.#isStopped = true;
      else this.#snapshot.apply(change);
    });
    this.#snapshot = new LiveSnapshot(settings, { workerIndex, now: this.#clock.now });
    this.#locals = locals;
    this.#traffic = new TrafficCounts(traffic);
  }

  run(): void {
    const fds = this.#fds;
    // struct pollfd: the socket, then the events asked for in the low half and those that happened in the high half.
    const watched = Int32Array.from(fds.flatMap((fd) => [fd, POLLIN]));
    const watchedAt = addressOf(watched.buffer);
    this.#changes.awaitFirst();
    askForShortTurns();
    this.#report({ kind: "ready" });
    while (!this.#isStopped) {
      // With one socket, waiting in the receive itself saves a system call.
      if (fds.length === 1) this.#serve(0, MSG_WAITFORONE);
      else if (poll(watchedAt, fds.length, 1000 * IDLE_SECONDS) <= 0) this.#changes.catchUp();
      else for (let i = 0; i < fds.length; i++) if (watched[2 * i + 1] >> 16 !== 0) this.#serve(i, MSG_DONTWAIT);
      this.#snapshot.release();
    }
  }

  #serve(socket: number, flags: number): void {
    const fd = this.#fds[socket];
    const batch = this.#batch;
    const count = batch.receive(fd, this.#locals[socket], flags);
    this.#changes.catchUp();
    if (this.#snapshot.hasModules) this.#clock.tick();
    const { latency } = this.#traffic;
    const timedFrom = count > 0 && latency.takesSample() ? performance.now() : 0;
    for (let i = 0; i < count; i++) {
      const slot = batch.slots[i];
      const proxied = unwrapProxied(slot.query, slot.queryLength, slot, this.#snapshot.proxies);
      const length = this.#respond(slot, proxied);
      const { outcome } = this.#responder;
      const forMain = outcome === Outcome.FOREIGN ? this.#snapshot.routing !== undefined : outcome !== Outcome.FINAL;
      if (forMain) this.#handOver(fd, i, length, proxied);
      batch.setReply(i, forMain ? 0 : this.#conclude(length));
    }
    batch.send(fd, count);
    if (timedFrom > 0) latency.observe("udp", timedFrom, count);
  }

  #respond(slot: Slot, proxied: Proxied | undefined): number {
    try {
      if (proxied !== undefined) {
        const { message, client } = proxied;
        return this.#responder.respond(message, message.length, client, this.#snapshot, slot.replyView);
      }
      return this.#responder.respond(slot.query, slot.queryLength, slot, this.#snapshot, slot.replyView);
    } catch (error) {
      this.#report({ kind: "log", line: ["error", {}, `a request failed: ${messageOf(error)}`] });
      return this.#responder.giveUp(slot.replyView);
    }
  }

  #conclude(replyLength: number): number {
    const length = this.#responder.conclude(replyLength);
    this.#traffic.count("udp", length === 0 ? NO_REPLY : this.#responder.reply.rcode);
    if (this.#responder.isFromPackets) this.#traffic.countFromPackets(this.#responder.reply.extendedError);
    return length;
  }

  #handOver(fd: number, index: number, replyLength: number, proxied: Proxied | undefined): void {
    if (Atomics.load(this.#handedOver, 0) >= MAX_HANDED_OVER) return this.#traffic.reject();
    Atomics.add(this.#handedOver, 0, 1);
    const slot = this.#batch.slots[index];
    const { address, port } = proxied?.client ?? slot;
    this.#report({
      kind: "request",
      outcome: this.#responder.outcome,
      path: this.#batch.returnPath(fd, index),
      message: proxied?.message.slice() ?? slot.query.slice(0, slot.queryLength),
      client: {
        transport: "udp",
        address: address.slice(),
        port,
        local: slot.local.slice(),
        localPort: slot.localPort,
      },
      fallback: slot.reply.slice(0, replyLength),
    });
  }

  #report(report: ThreadReport): void {
    this.#port.postMessage(report);
  }
}

if (parentPort !== null) new UdpThread(parentPort, workerData).run();
