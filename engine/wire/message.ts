// Whole messages as plain data (RFC 1035 §4.1), for every operation but the answering of queries.

import { Flag } from "../protocol.ts";
import { MessageReader } from "./message-reader.ts";
import { MessageWriter } from "./message-writer.ts";
import type { Message, MessageHead, Section } from "./parts.ts";
import { SECTIONS } from "./parts.ts";

export type { Edns, Message, MessageHead, MessageRecord, Question, Section } from "./parts.ts";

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
