import { canonicalText, lowerName } from "../name.ts";
import { Flag, Opcode, Rcode } from "../protocol.ts";
import { DEFAULT_PAYLOAD, encodeMessage, type MessageHead, type Question } from "../wire/message.ts";

/** All of a query that goes upstream, and so all that an answer can depend on. No EDNS option of a client does. */
export interface UpstreamQuery {
  readonly question: Question;
  /** RD and CD. */
  readonly flags: number;
  readonly dnssecOk: boolean;
  /** Is told of each step, for someone who asks why. */
  readonly note?: (step: string) => void;
  /** Keeps work alive that goes on after the reply, on a host that would drop it. */
  readonly waitUntil?: (work: Promise<unknown>) => void;
}

export function upstreamQuery({ questions: [question], flags, edns }: MessageHead): UpstreamQuery {
  return { question, flags: flags & (Flag.RD | Flag.CD), dnssecOk: edns?.dnssecOk ?? false };
}

export function keyOf({ question, flags, dnssecOk }: UpstreamQuery): string {
  return `${canonicalText(question.name)} ${question.type} ${question.class} ${flags} ${dnssecOk}`;
}

/** The id is 0: the transport chooses the one that is sent. */
export function encodeQuery({ question, flags, dnssecOk }: UpstreamQuery, withEdns: boolean): Uint8Array<ArrayBuffer> {
  return encodeMessage({
    id: 0,
    opcode: Opcode.QUERY,
    // RFC 6840 §5.7: AD asks for the upstream's verdict, which some later client of the cache may want.
    flags: flags | Flag.AD,
    rcode: Rcode.NOERROR,
    questions: [{ ...question, name: lowerName(question.name) }],
    edns: withEdns ? { payload: DEFAULT_PAYLOAD, version: 0, dnssecOk, options: [] } : undefined,
  });
}
