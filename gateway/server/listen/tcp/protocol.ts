// What a TCP thread and the main thread say to each other. There are two ports, because the thread must take in
// changes just before an answer, where it could not act on a reply for some other connection.

import type { Outcome } from "../../../../engine/answer/responder.ts";
import type { CpuShare } from "../../../platform/linux/affinity.ts";
import type { TlsServerSettings } from "../../../platform/tls/openssl-context.ts";
import type { Request } from "../../serve/request.ts";
import type { CommonChange, CommonReport, CommonSetup } from "../answering-thread.ts";
import type { StreamLimits } from "../listener.ts";
import type { SharedSeats } from "../seats.ts";

export type StreamTransport = "tcp" | "tls" | "https";

export interface ListeningSocket {
  readonly fd: number;
  readonly transport: StreamTransport;
}

export interface ThreadSetup extends CommonSetup {
  /** Its place among the TCP threads. Among those that share the seats, the main thread comes before them. */
  readonly share: CpuShare;
  readonly isPinned: boolean;
  readonly sockets: readonly ListeningSocket[];
  /** The other threads accept from the same sockets. */
  readonly sharesSockets: boolean;
  /** Each TCP thread's event, which is raised after an order, or for it to trim its seats. */
  readonly events: readonly number[];
  readonly seats: SharedSeats;
  readonly limits: StreamLimits;
}

export type Change =
  | CommonChange
  | { readonly kind: "listeners"; readonly limits: StreamLimits; readonly tls: TlsServerSettings | undefined };

/** From the main thread, about a request that was handed to it. */
export type RelayOrder =
  | { readonly kind: "reply"; readonly request: number; readonly message: Uint8Array; readonly wantsReceipt: boolean }
  | { readonly kind: "done"; readonly request: number };

/** Requests with the same `line` go when it does: it is a connection, or an HTTP request. */
export type RelayReport =
  | ({ readonly kind: "request"; readonly request: number; readonly line: number; readonly outcome: Outcome } & Omit<
      Request,
      "send" | "signal"
    >)
  | { readonly kind: "receipt"; readonly request: number; readonly wasSent: boolean }
  | { readonly kind: "gone"; readonly line: number };

export type Report = CommonReport | RelayReport | { readonly kind: "trim" };
