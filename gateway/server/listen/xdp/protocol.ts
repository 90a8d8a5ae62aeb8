import type { MessagePort } from "node:worker_threads";
import type { AnswerSettings } from "../../../../engine/answer/snapshot.ts";
import type { Clock } from "../../../platform/clock.ts";
import type { XdpSocket } from "../../../platform/linux/xdp-socket.ts";
import type { SnapshotChange } from "../../serve/live-snapshot.ts";
import type { TcpLimits } from "./tcp/stack.ts";

// An XDP thread takes the orders and makes the reports of a TCP thread: see tcp/protocol.ts.

export interface ThreadSetup {
  /** Which part of the modules' counters and queues is the thread's. */
  readonly workerIndex: number;
  readonly socket: XdpSocket;
  readonly mtu: number;
  /** Raised after an order. */
  readonly event: number;
  /** The cells of its `TrafficCounts`. */
  readonly traffic: Float64Array;
  readonly time: Clock["shared"];
  readonly settings: AnswerSettings;
  readonly limits: TcpLimits;
  /** It carries lists of `Change`, and `changeCount` is raised after each. */
  readonly changes: MessagePort;
  readonly changeCount: Int32Array;
}

export type Change = SnapshotChange | { readonly kind: "limits"; readonly limits: TcpLimits };
