import { formatAddress } from "../../../engine/address.ts";
import type { Client } from "../../../engine/answer/snapshot.ts";

/** A request that the engine could not finish by itself. */
export interface Request {
  readonly message: Uint8Array;
  readonly client: Client;
  /** What the engine would reply: the thing to send when there is nothing better. */
  readonly fallback: Uint8Array;
  /**
   * Aborted, with `ClientGone`, once no reply can reach the client; never over UDP. It may outlive the request, so
   * remove what listens to it.
   */
  readonly signal: AbortSignal;
  /**
   * Sends one message; a stream takes several. Resolves once the transport can take more, and rejects if the
   * client has gone. A handler that sends nothing leaves the request unanswered.
   */
  send(reply: Uint8Array): Promise<void>;
}

/** For a client whose going cannot be seen. */
export const NEVER_ABORTED: AbortSignal = new AbortController().signal;

export type RequestHandler = (request: Request) => Promise<void>;

/** How `send` rejects, and why `signal` aborts. It is not worth a line in the log unless a transfer was under way. */
export class ClientGone extends Error {
  constructor() {
    super("the client closed the connection or stopped reading");
  }
}

/** For the log. */
export function peerOf({ address, port }: Client): string {
  return `${formatAddress(address)}@${port}`;
}
