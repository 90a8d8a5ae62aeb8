import { formatAddress } from "../../../engine/address.ts";
import type { Client } from "../../../engine/answer/snapshot.ts";
import { canonicalText } from "../../../engine/name.ts";
import { Class, Flag, Rcode, rcodeName } from "../../../engine/protocol.ts";
import { formatRecord } from "../../../engine/records/rdata.ts";
import { typeName } from "../../../engine/records/types.ts";
import { encodeMessage, type Message, type MessageRecord, replyTo } from "../../../engine/wire/message.ts";
import { parseRecords } from "../../../engine/zonefile/reader.ts";
import type { Answer, Question } from "./api.ts";

// Between DNS messages and the text that plugins deal in.

export function questionOf({ questions: [{ name, type }] }: Message, { address, port, transport }: Client): Question {
  return {
    name: canonicalText(name),
    type: typeName(type),
    client: { address: formatAddress(address), port, transport },
  };
}

export function answerOf({ rcode, flags, answers, authorities, additionals }: Message): Required<Answer> {
  return {
    rcode: rcodeName(rcode),
    authoritative: (flags & Flag.AA) !== 0,
    answer: answers.map(formatRecord),
    authority: authorities.map(formatRecord),
    additional: additionals.map(formatRecord),
  };
}

/** The whole reply, whatever its size. */
export function encodeAnswer(query: Message, answer: Answer): Uint8Array {
  const rcode = Object.entries(Rcode).find(([name, code]) => name === (answer.rcode ?? "NOERROR") && code < 16)?.[1];
  if (rcode === undefined) throw new Error(`"${answer.rcode}" is not an rcode such as NOERROR or NXDOMAIN`);
  const records = (lines: readonly string[] = []): MessageRecord[] =>
    lines
      .flatMap((line) => parseRecords(line, query.questions[0].name))
      .map((record) => ({ ...record, class: Class.IN }));
  const head = replyTo(query, rcode);
  return encodeMessage({
    ...head,
    flags: head.flags | (answer.authoritative === false ? 0 : Flag.AA),
    answers: records(answer.answer),
    authorities: records(answer.authority),
    additionals: records(answer.additional),
  });
}
