// Whole messages as plain data (RFC 1035 §4.1), for every operation but the answering of queries.

import type { Name } from "../name.ts";
import { Flag } from "../protocol.ts";
import type { ResourceRecord } from "../record.ts";
import { MessageReader } from "./message-reader.ts";
import { MessageWriter } from "./message-writer.ts";

export interface Question {
  readonly name: Name;
  readonly type: number;
  readonly class: number;
}

export interface MessageRecord extends ResourceRecord {
  readonly class: number;
}

/** What the OPT record says (RFC 6891 §6.1), but for its part of the rcode. */
export interface Edns {
  readonly payload: number;
  readonly version: number;
  readonly dnssecOk: boolean;
  readonly options: readonly { readonly code: number; readonly data: Uint8Array }[];
}

/** A message without its records. */
export interface MessageHead {
  readonly id: number;
  readonly opcode: number;
  /** Bits of `Flag`. */
  readonly flags: number;
  /** All twelve bits. One above 15 needs `edns`. */
  readonly rcode: number;
  readonly questions: readonly Question[];
  readonly edns?: Edns;
}

/** An UPDATE has its zone in `questions`, its prerequisites in `answers` and its changes in `authorities`. */
export interface Message extends MessageHead {
  readonly answers: readonly MessageRecord[];
  readonly authorities: readonly MessageRecord[];
  /** Without the OPT and TSIG records. */
  readonly additionals: readonly MessageRecord[];
  /** The signature covers the bytes before `offset` (RFC 8945 §4.3.2), so encoding anew leaves it out. */
  readonly tsig?: { readonly record: MessageRecord; readonly offset: number };
}

export const SECTIONS = ["answers", "authorities", "additionals"] as const;
export type Section = (typeof SECTIONS)[number];

/** The UDP payload that we advertise as a client: it fits the smallest IPv6 MTU unfragmented. */
export const DEFAULT_PAYLOAD = 1232;

/** Throws InputError for a malformed message. The result shares no memory with `bytes`. */
export function decodeMessage(bytes: Uint8Array): Message {
  return new MessageReader(bytes).message();
}

/** Throws RangeError past 65,535 bytes; MessageWriter is for records that may not all fit. */
export function encodeMessage(message: MessageHead & Partial<Pick<Message, Section>>): Uint8Array<ArrayBuffer> {
  const writer = new MessageWriter(message);
  for (const section of SECTIONS) {
    for (const record of message[section] ?? []) {
      if (!writer.add(section, record, record.class)) throw new RangeError("the records do not fit in one message");
    }
  }
  return writer.finish();
}

/** The head of the reply to a request: its question, and EDNS only if it had EDNS (RFC 6891 §7). */
export function replyTo(request: MessageHead, rcode: number, payload = DEFAULT_PAYLOAD): MessageHead {
  return {
    id: request.id,
    opcode: request.opcode,
    // RFC 1035 §4.1.1, RFC 4035 §3.1.6 and RFC 3225 §3: RD, CD and DO are copied.
    flags: Flag.QR | (request.flags & (Flag.RD | Flag.CD)),
    rcode,
    questions: request.questions,
    edns: request.edns && { payload, version: 0, dnssecOk: request.edns.dnssecOk, options: [] },
  };
}
