import type { Outcome } from "../../../../engine/answer/responder.ts";
import type { CpuShare } from "../../../platform/linux/affinity.ts";
import type { Request } from "../../serve/request.ts";
import type { CommonReport, CommonSetup } from "../answering-thread.ts";
import type { Bound, ReturnPath } from "./batch.ts";

// What a UDP thread and the main thread say to each other.

export interface ThreadSetup extends CommonSetup {
  /** With `socket-affinity`. */
  readonly cpus: CpuShare | undefined;
  readonly fds: readonly number[];
  /** The address that each socket is bound to. */
  readonly locals: readonly Bound[];
  /** Counts the requests that the main thread has and has not yet done. */
  readonly handedOver: Int32Array;
}

export interface HandedOver extends Omit<Request, "send" | "signal"> {
  readonly kind: "request";
  readonly outcome: Outcome;
  readonly path: ReturnPath;
}

export type ThreadReport = CommonReport | HandedOver;
