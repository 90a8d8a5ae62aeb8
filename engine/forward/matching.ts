import { readU16, writeU16 } from "../bytes.ts";
import { equalNames } from "../name.ts";
import { unlessInvalid } from "../problem.ts";
import { Flag, HEADER_LENGTH, Opcode, Rcode } from "../protocol.ts";
import { FLAGS_AT, OPCODE_MASK, OPCODE_SHIFT, RCODE_MASK } from "../wire/layout.ts";
import type { Question } from "../wire/message.ts";
import { MessageReader } from "../wire/message-reader.ts";

/** RFC 5452 §9.1: a reply has the id and the question of its request. Its records are not looked at. */
export function isReplyTo(request: Uint8Array, reply: Uint8Array): boolean {
  if (reply.length < HEADER_LENGTH || readU16(reply, 0) !== readU16(request, 0)) return false;
  const bits = readU16(reply, FLAGS_AT);
  if ((bits & Flag.QR) === 0 || (bits & OPCODE_MASK) !== (readU16(request, FLAGS_AT) & OPCODE_MASK)) return false;
  const [asked, echoed] = [request, reply].map((message) =>
    unlessInvalid(() => new MessageReader(message).questions()),
  );
  if (asked === undefined || echoed === undefined) return false;
  if (echoed.length === 0 && mayOmitQuestion(bits)) return true;
  const isEcho = ({ name, type, class: itsClass }: Question, i: number): boolean =>
    equalNames(name, asked[i].name) && type === asked[i].type && itsClass === asked[i].class;
  return echoed.length === asked.length && echoed.every(isEcho);
}

/** Servers send a bare header when they refuse or truncate, and may for any UPDATE (RFC 2136 §3.8). */
function mayOmitQuestion(bits: number): boolean {
  const rcode = bits & RCODE_MASK;
  const isRefusal = rcode !== Rcode.NOERROR && rcode !== Rcode.NXDOMAIN;
  return isRefusal || (bits & Flag.TC) !== 0 || (bits & OPCODE_MASK) >> OPCODE_SHIFT === Opcode.UPDATE;
}

/** A copy with another id. */
export function withId(message: Uint8Array, id: number): Uint8Array {
  const copy = new Uint8Array(message);
  writeU16(copy, 0, id);
  return copy;
}
