import { MessageChannel, Worker, type WorkerOptions } from "node:worker_threads";
import type { AnswerSettings } from "../../../engine/answer/snapshot.ts";
import { messageOf } from "../../../engine/problem.ts";
import type { Clock } from "../../platform/clock.ts";
import type { Log } from "../../platform/log/log.ts";
import type { SnapshotChange } from "../serve/live-snapshot.ts";
import { TrafficCounts } from "../serve/traffic.ts";
import type { ListenContext } from "./listener.ts";
import type { ChangeChannel } from "./thread-changes.ts";

const RESTART_SECONDS = 0.1;
/** Node compares each shared buffer in a message with all before it, so long messages are slow. */
const CHANGES_PER_MESSAGE = 128;

/** What every thread that answers is started with. */
export interface CommonSetup {
  /** Which part of the modules' counters and queues is the thread's. */
  readonly workerIndex: number;
  /** The cells of its `TrafficCounts`. */
  readonly traffic: Float64Array;
  readonly time: Clock["shared"];
  readonly settings: AnswerSettings;
  readonly changes: ChangeChannel;
}

export type CommonChange = SnapshotChange | { readonly kind: "stop" };

export type CommonReport =
  { readonly kind: "ready" } | { readonly kind: "log"; readonly line: Parameters<Log["throttled"]> };

/** What is particular to one start of a thread. */
interface Launch<Setup, Change, Report> {
  readonly setup: Omit<Setup, keyof CommonSetup>;
  /** Sent before the zones. */
  readonly changes?: readonly Change[];
  take(report: Exclude<Report, CommonReport>): void;
  ended?(): void;
}

interface ThreadKind<Setup, Change, Report> extends Pick<WorkerOptions, "name" | "resourceLimits"> {
  /** For the log, such as "a UDP thread". */
  readonly title: string;
  readonly module: URL;
  readonly workerIndex: number;
  launch(tell: (message: unknown) => void): Launch<Setup, Change, Report>;
}

/** The main thread's side of a thread for UDP, TCP or XDP. It is kept up to date, and replaced if it ends. */
export class AnsweringThread<Setup, Change, Report> {
  readonly #context: ListenContext;
  readonly #kind: ThreadKind<Setup, Change, Report>;
  /** Also when it has ended. */
  readonly #ready = Promise.withResolvers<void>();
  #running: { worker: Worker; channel: ChangeChannel; opening: readonly Change[] } | undefined;
  #state: "loading" | "serving" | "stopped" = "loading";

  constructor(context: ListenContext, kind: ThreadKind<Setup, Change, Report>) {
    this.#context = context;
    this.#kind = kind;
    this.#start();
  }

  /** Gives it the zones, and resolves once it answers. */
  serve(): Promise<void> {
    this.#state = "serving";
    this.#postAll();
    this.#context.snapshots.follow((change) => this.post([change]));
    return this.#ready.promise;
  }

  post(changes: readonly (Change | CommonChange)[]): void {
    for (let at = 0; at < changes.length; at += CHANGES_PER_MESSAGE)
      this.#send(changes.slice(at, at + CHANGES_PER_MESSAGE));
  }

  /** Resolves once it has ended. Whoever calls this then wakes the thread, if it waits for a socket. */
  async stop(): Promise<void> {
    const worker = this.#running?.worker;
    this.#state = "stopped";
    this.post([{ kind: "stop" }]);
    this.#send([]);
    if (worker) await new Promise((resolve) => worker.once("exit", resolve));
  }

  #postAll(): void {
    this.post([...(this.#running?.opening ?? []), ...this.#context.snapshots.fromNothing()]);
    this.#send([]);
  }

  #send(changes: readonly unknown[]): void {
    if (this.#running === undefined) return;
    const { port, count } = this.#running.channel;
    port.postMessage(changes);
    Atomics.add(count, 0, 1);
    Atomics.notify(count, 0);
  }

  #start(): void {
    const { log, clock, snapshots, dispatcher } = this.#context;
    const { title, module, workerIndex, name, resourceLimits } = this.#kind;
    const { port1, port2 } = new MessageChannel();
    const count = new Int32Array(new SharedArrayBuffer(4));
    const launch = this.#kind.launch((message) => worker.postMessage(message));
    dispatcher.traffic[workerIndex] ??= new TrafficCounts();
    const common: CommonSetup = {
      workerIndex,
      traffic: dispatcher.traffic[workerIndex].cells,
      time: clock.shared,
      settings: snapshots.current.settings,
      changes: { port: port2, count },
    };
    const workerData = { ...launch.setup, ...common };
    const worker = new Worker(module, { name, resourceLimits, workerData, transferList: [port2] });
    this.#running = { worker, channel: { port: port1, count }, opening: launch.changes ?? [] };
    if (this.#state === "serving") this.#postAll();
    worker.on("message", (report: CommonReport) => {
      if (report.kind === "ready") this.#ready.resolve();
      else if (report.kind === "log") log.throttled(...report.line);
      else launch.take(report);
    });
    worker.on("error", (error) => log.throttled("error", {}, `${title} failed: ${messageOf(error)}`));
    worker.on("exit", () => {
      this.#running = undefined;
      this.#ready.resolve();
      launch.ended?.();
      if (this.#state === "stopped") return;
      log.throttled("warning", {}, `${title} ended, and another takes its place`);
      clock.after(RESTART_SECONDS, () => this.#state === "stopped" || this.#start());
    });
  }
}
