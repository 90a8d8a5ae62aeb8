import type { Outcome } from "../../../../engine/answer/responder.ts";
import type { AnswerSettings } from "../../../../engine/answer/snapshot.ts";
import type { CpuShare } from "../../../platform/linux/affinity.ts";
import type { Request } from "../../serve/request.ts";
import type { Bound, ReturnPath } from "./batch.ts";

// What a UDP thread and the main thread say to each other. The thread never returns to its event loop, so it learns
// of messages from a shared counter, and reads them itself. Those messages are lists of SnapshotChange.

/** Indexes into the shared counters. */
export const Signal = {
  /** Raised after each message to the thread. */
  MAIL: 0,
  STOP: 1,
  /** Requests that were handed to the main thread and are not yet done. */
  HANDED_OVER: 2,
} as const;

export interface ThreadSetup {
  /** Which part of the modules' counters and queues is the thread's. */
  readonly workerIndex: number;
  /** With `socket-affinity`. */
  readonly cpus: CpuShare | undefined;
  readonly fds: readonly number[];
  /** The address that each socket is bound to. */
  readonly locals: readonly Bound[];
  /** The cells of its `TrafficCounts`. */
  readonly traffic: Float64Array;
  readonly settings: AnswerSettings;
  readonly signals: Int32Array;
}

export type ThreadReport =
  | { readonly kind: "ready" }
  | { readonly kind: "failure"; readonly message: string }
  | ({ readonly kind: "request"; readonly outcome: Outcome; readonly path: ReturnPath } & Omit<
      Request,
      "send" | "signal"
    >);
