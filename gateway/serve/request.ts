import { formatAddress } from "../../engine/address.ts";
import type { Client } from "../../engine/answer/snapshot.ts";

/** A request that the engine could not finish by itself. */
export interface Request {
  readonly message: Uint8Array;
  readonly client: Client;
  /** What the engine would reply: the thing to send when there is nothing better. */
  readonly fallback: Uint8Array;
  /**
   * Sends one message; a stream takes several. Resolves once the transport can take more, and rejects if the
   * client has gone. A handler that sends nothing leaves the request unanswered.
   */
  send(reply: Uint8Array): Promise<void>;
}

export type RequestHandler = (request: Request) => Promise<void>;

/** How `send` rejects. It is not worth a line in the log unless a transfer was under way. */
export class ClientGone extends Error {
  constructor() {
    super("the client closed the connection or stopped reading");
  }
}

/** For the log. */
export function peerOf({ address, port }: Client): string {
  return `${formatAddress(address)}@${port}`;
}
