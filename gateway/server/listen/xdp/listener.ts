import { InputError } from "../../../../engine/problem.ts";
import type { Endpoint } from "../../../../schema/config/config.ts";
import { close } from "../../../platform/linux/calls.ts";
import { Capability, giveUpCapabilities } from "../../../platform/linux/capabilities.ts";
import { openEvent, raiseEvent } from "../../../platform/linux/epoll.ts";
import { closeXdpSocket } from "../../../platform/linux/xdp-socket.ts";
import { moduleUrl } from "../../../platform/threads/module-url.ts";
import type { CommonReport } from "../answering-thread.ts";
import { AnsweringThread } from "../answering-thread.ts";
import type { ListenContext } from "../listener.ts";
import type { RelayReport } from "../tcp/protocol.ts";
import { Relay } from "../tcp/relay.ts";
import { type Attachment, attach, portsByDevice } from "./attach.ts";
import type { Change, ThreadSetup } from "./protocol.ts";
import { type TcpLimits, tcpLimits } from "./tcp/stack.ts";

/** Longer frames would not fit ours, and few paths carry them. */
const MAX_MTU = 1500;

/** What outlives a thread, so that frames wait for the one that takes its place. */
type Queue = Pick<ThreadSetup, "socket" | "mtu" | "event">;

/** The devices of `xdp.listen`, with a thread for each of their queues. This is the main thread's side. */
export class XdpListener {
  readonly #context: ListenContext;
  readonly #attachments: Attachment[] = [];
  readonly #queues: Queue[] = [];
  #threads: AnsweringThread<ThreadSetup, Change, CommonReport | RelayReport>[] = [];

  constructor(context: ListenContext) {
    this.#context = context;
  }

  get threadCount(): number {
    return this.#queues.length;
  }

  /** A device that cannot have XDP is left to the `bound` sockets. The threads are numbered from `firstWorker`. */
  async open(bound: readonly Endpoint[], firstWorker: number): Promise<void> {
    const { config, log } = this.#context;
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
      const mtu = Math.min(device.mtu, MAX_MTU);
      for (const socket of sockets) this.#queues.push({ socket, mtu, event: openEvent() });
    }
    this.#threads = this.#queues.map(
      (queue, index) =>
        new AnsweringThread(this.#context, {
          title: "an XDP thread",
          module: moduleUrl("./thread", import.meta.url),
          workerIndex: firstWorker + index,
          launch: (tell) => {
            const relay = new Relay(this.#context.dispatcher, tell, queue.event);
            return {
              setup: { ...queue, limits: this.#limits },
              take: (report) => relay.take(report),
              ended: () => relay.close(),
            };
          },
        }),
    );
  }

  async start(): Promise<void> {
    const { log } = this.#context;
    await Promise.all(this.#threads.map((thread) => thread.serve()));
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
    const ending = this.#threads.map((thread) => thread.stop());
    for (const { event } of this.#queues) raiseEvent(event);
    await Promise.all(ending);
    for (const { socket, event } of this.#queues.splice(0)) {
      closeXdpSocket(socket);
      close(event);
    }
  }

  get #limits(): TcpLimits {
    return tcpLimits(this.#context.config.xdp, this.threadCount);
  }
}
