import type { Client } from "../../../engine/answer/snapshot.ts";
import type { Message, MessageHead } from "../../../engine/wire/message.ts";
import type { TsigKey } from "../../../schema/config/config.ts";
import type { Subject } from "../../platform/log/log.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";

/** A transfer request, NOTIFY or UPDATE for one of our zones, with its signature verified and the ACL passed. */
export interface AuthorizedRequest {
  /** It may have no contents. */
  readonly zone: ManagedZone;
  readonly message: Message;
  /** As it arrived, with its TSIG record. */
  readonly wire: Uint8Array;
  readonly client: Client;
  readonly key: TsigKey | undefined;
  /** See `Request.signal`. */
  readonly signal: AbortSignal;
  /** For the log: the zone, the operation and who asked. */
  readonly subject: Subject;
  /** The most bytes that a message given to `send` may have. */
  readonly room: number;
  /** For a request that has waited: why the keys and the ACL now in force refuse it, if they do. */
  whyRefusedNow(): Promise<string | undefined>;
  /** Logs the reason, and replies as to any request that the ACL refuses. */
  deny(reason: string): Promise<void>;
  /** The head of a reply. */
  head(rcode: number): MessageHead;
  /** Signs the message if the request was signed, and sends it. */
  send(message: Uint8Array): Promise<void>;
  /** Sends a reply with no records. */
  reply(rcode: number): Promise<void>;
  /** Sends another server's reply as it is. */
  relay(message: Uint8Array): Promise<void>;
}

export type AuthorizedHandler = (request: AuthorizedRequest) => Promise<void>;
