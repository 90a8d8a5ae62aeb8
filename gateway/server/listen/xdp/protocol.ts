import type { XdpSocket } from "../../../platform/linux/xdp-socket.ts";
import type { CommonChange, CommonSetup } from "../answering-thread.ts";
import type { TcpLimits } from "./tcp/stack.ts";

// An XDP thread takes the orders and makes the reports of a TCP thread: see tcp/protocol.ts.

export interface ThreadSetup extends CommonSetup {
  readonly socket: XdpSocket;
  readonly mtu: number;
  /** Raised after an order. */
  readonly event: number;
  readonly limits: TcpLimits;
}

export type Change = CommonChange | { readonly kind: "limits"; readonly limits: TcpLimits };
