import type { Transport } from "../answer/snapshot.ts";
import { EdnsOption, ExtendedError, Flag, MAX_MESSAGE_LENGTH, MIN_UDP_PAYLOAD, Rcode } from "../protocol.ts";
import { type Edns, encodeMessage, type Message, type MessageHead, replyTo, type Section } from "../wire/message.ts";
import { MessageWriter } from "../wire/message-writer.ts";
import { SECTIONS } from "../wire/parts.ts";

/** How a reply gets to its client. */
export interface Delivery {
  readonly transport: Transport;
  /** The most that we send over UDP. */
  readonly udpPayload: number;
  readonly recursionAvailable: boolean;
}

/** RFC 8467 §4.1. */
const PADDING_BLOCK = 468;
const OPTION_HEADER_BYTES = 4;
/** For the extended errors of one reply, so that they fit beside any question in the smallest datagram. */
const MAX_ERROR_BYTES = 200;

/** Another resolver's answer as the reply to `request`: with its id and question, and no larger than it allows. */
export function encodeReply(request: MessageHead, answer: Message, delivery: Delivery): Uint8Array<ArrayBuffer> {
  const { transport, udpPayload } = delivery;
  const head = headOf(request, answer, delivery);
  if (transport === "udp") {
    const limit = Math.max(MIN_UDP_PAYLOAD, Math.min(request.edns?.payload ?? 0, udpPayload));
    return fit(head, answer, limit) ?? encodeMessage(tooLargeFor(transport, head));
  }
  const reply = fit(head, answer, MAX_MESSAGE_LENGTH);
  if (reply === undefined) return encodeMessage(tooLargeFor(transport, head));
  // RFC 7830 §4, §6: pad the reply to a padded query, but only where it is encrypted. RFC 9250 §5.4: over QUIC, any.
  const isAsked = request.edns?.options.some(({ code }) => code === EdnsOption.PADDING);
  const pads = transport === "quic" || (transport !== "tcp" && isAsked);
  const padded = Math.ceil((reply.length + OPTION_HEADER_BYTES) / PADDING_BLOCK) * PADDING_BLOCK;
  if (!pads || !head.edns || padded > MAX_MESSAGE_LENGTH) return reply;
  const padding = { code: EdnsOption.PADDING, data: new Uint8Array(padded - reply.length - OPTION_HEADER_BYTES) };
  return fit({ ...head, edns: { ...head.edns, options: [...head.edns.options, padding] } }, answer, padded) ?? reply;
}

/** What stands for a reply that does not fit. TC sends a client to TCP, so on a stream it is a failure. */
export function tooLargeFor(transport: Transport, head: MessageHead): MessageHead {
  if (transport !== "udp") return failedHead(head, "the answer fits in no message");
  const { id, opcode, flags, rcode, questions, edns } = head;
  return { id, opcode, flags: flags | Flag.TC, rcode, questions, edns };
}

/** SERVFAIL in place of a reply that was already made. */
export function failedHead({ id, opcode, flags, questions, edns }: MessageHead, why: string): MessageHead {
  const kept = edns?.options.filter(({ code }) => code !== EdnsOption.EXTENDED_ERROR) ?? [];
  return {
    id,
    opcode,
    flags: flags & ~(Flag.AA | Flag.TC | Flag.AD),
    rcode: Rcode.SERVFAIL,
    questions,
    edns: edns && { ...edns, options: [...extendedError(ExtendedError.OTHER, why).options, ...kept] },
  };
}

/** EDNS with one extended error (RFC 8914). */
export function extendedError(code: number, text = ""): Edns {
  const data = Uint8Array.of(code >> 8, code, ...new TextEncoder().encode(text));
  return {
    payload: MIN_UDP_PAYLOAD,
    version: 0,
    dnssecOk: false,
    options: [{ code: EdnsOption.EXTENDED_ERROR, data }],
  };
}

export function hasExtendedError(edns: Edns | undefined): boolean {
  return edns?.options.some(({ code }) => code === EdnsOption.EXTENDED_ERROR) ?? false;
}

/** The answer with an extended error in place of any that it had. */
export function withExtendedError(answer: Message, code: number, text?: string): Message {
  return { ...answer, edns: extendedError(code, text) };
}

/** What stands for the answer when resolvers were tried and none gave one. `errors` may say why. */
export function failure(request: MessageHead, rcode: number, errors?: Edns): Message {
  const edns = hasExtendedError(errors) ? errors : extendedError(ExtendedError.NO_REACHABLE_AUTHORITY);
  return { ...request, flags: 0, rcode, answers: [], authorities: [], additionals: [], edns };
}

function headOf(request: MessageHead, answer: Message, { udpPayload, recursionAvailable }: Delivery): MessageHead {
  const head = replyTo(request, answer.rcode, udpPayload);
  // RFC 6840 §5.8: AD is only for a client that has shown that it understands it.
  const wantsVerdict = (request.flags & Flag.AD) !== 0 || request.edns?.dnssecOk;
  const kept = answer.flags & (Flag.AA | Flag.RA | (wantsVerdict ? Flag.AD : 0));
  return {
    ...head,
    flags: head.flags | kept | (recursionAvailable ? Flag.RA : 0),
    edns: head.edns && { ...head.edns, options: extendedErrorsOf(answer) },
  };
}

/** RFC 6891 §6.1.1: EDNS is between neighbours, but RFC 8914 §3 lets a forwarder pass on why a query failed. */
function extendedErrorsOf({ edns, rcode }: Message): Edns["options"] {
  if ((rcode === Rcode.SERVFAIL || rcode === Rcode.REFUSED) && !hasExtendedError(edns)) {
    return extendedError(ExtendedError.OTHER, "as the upstream answered").options;
  }
  let room = MAX_ERROR_BYTES;
  return (edns?.options ?? []).filter(({ code, data }) => {
    if (code !== EdnsOption.EXTENDED_ERROR) return false;
    room -= OPTION_HEADER_BYTES + data.length;
    return room >= 0;
  });
}

function fit(head: MessageHead, answer: Message, limit: number): Uint8Array<ArrayBuffer> | undefined {
  const write = (sections: readonly Section[]): Uint8Array<ArrayBuffer> | undefined => {
    const writer = new MessageWriter(head, limit);
    const fits = sections.every((name) => answer[name].every((record) => writer.add(name, record, record.class)));
    return fits ? writer.finish() : undefined;
  };
  return (
    write(SECTIONS) ??
    // RFC 2181 §9: additional records may be left out in silence, but not the glue of a referral (RFC 9471 §3).
    (answer.answers.length > 0 ? write(["answers", "authorities"]) : undefined)
  );
}
