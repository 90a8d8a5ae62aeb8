import { parsePeerAddress } from "../../../../engine/address.ts";
import type { Endpoint } from "../../../../schema/config/config.ts";
import { steerByCpu } from "../../../platform/linux/affinity.ts";
import { close, SHUT_RD, shutdown } from "../../../platform/linux/calls.ts";
import { openUdpSocket } from "../../../platform/linux/sockets.ts";
import { moduleUrl } from "../../../platform/threads/module-url.ts";
import { ClientGone, NEVER_ABORTED } from "../../serve/request.ts";
import { AnsweringThread } from "../answering-thread.ts";
import { type ListenContext, listenProblem, type UdpListener } from "../listener.ts";
import { Batch, type Bound, type ReturnPath } from "./batch.ts";
import type { HandedOver, ThreadReport, ThreadSetup } from "./thread-protocol.ts";

/** Answering allocates nothing, so a young generation that grew while the zones came in would stay empty. */
const THREAD_LIMITS = { maxYoungGenerationSizeMb: 3 };

/** UDP on Linux: threads that each have a socket for every address, and answer from shared zone images. */
export class BatchedUdp implements UdpListener {
  readonly #context: ListenContext;
  /** The sockets of each thread. They outlive it, so queries wait in them while a dead thread is replaced. */
  readonly #sockets: number[][] = [];
  #locals: Bound[] = [];
  readonly #threads: AnsweringThread<ThreadSetup, never, ThreadReport>[] = [];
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
    for (const index of this.#sockets.keys()) this.#startThread(index);
  }

  async start(): Promise<void> {
    await Promise.all(this.#threads.map((thread) => thread.serve()));
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    const ending = this.#threads.map((thread) => thread.stop());
    // This fails on a socket with no peer, but still wakes whoever waits on it.
    for (const fd of this.#sockets.flat()) shutdown(fd, SHUT_RD);
    await Promise.all(ending);
    for (const fd of this.#sockets.splice(0).flat()) close(fd);
  }

  #startThread(index: number): void {
    const cpus = this.#isPinned ? { index, count: this.#sockets.length } : undefined;
    this.#threads[index] = new AnsweringThread(this.#context, {
      title: "a UDP thread",
      name: "udp",
      module: moduleUrl("./thread", import.meta.url),
      workerIndex: 1 + index,
      resourceLimits: THREAD_LIMITS,
      launch: () => {
        const handedOver = new Int32Array(new SharedArrayBuffer(4));
        return {
          setup: { cpus, fds: this.#sockets[index], locals: this.#locals, handedOver },
          take: (request) => void this.#take(request).then(() => Atomics.sub(handedOver, 0, 1)),
        };
      },
    });
  }

  async #take(report: HandedOver): Promise<void> {
    const { outcome, path, message, client, fallback } = report;
    await this.#context.dispatcher.takeOver(outcome, {
      message,
      client,
      fallback,
      signal: NEVER_ABORTED,
      send: (reply) => this.#send(path, reply),
    });
  }

  async #send(path: ReturnPath, reply: Uint8Array): Promise<void> {
    // Once the socket is closed, its number may belong to something else.
    if (this.#stopped) throw new ClientGone();
    this.#lateReplies.sendAlong(path, reply);
  }
}
