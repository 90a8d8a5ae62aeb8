import { equalNames, type Name } from "../name.ts";
import { Flag, Rcode, Type } from "../protocol.ts";
import type { Message, Question } from "../wire/message.ts";

/** How many times one query may be handed from one source of answers to another by a CNAME. */
const MAX_HANDOVERS = 8;

/**
 * RFC 1034 §4.3.2 step 3a: a stub does not follow a CNAME that leaves a zone, so whoever offers recursion must.
 * Undefined when a name on the way cannot be resolved, or the way does not end.
 */
export async function followCnames(
  question: Question,
  first: Message,
  resolve: (question: Question) => Promise<Message | undefined>,
): Promise<Message | undefined> {
  let [whole, last, asked] = [first, first, question];
  for (let handovers = 0; ; handovers++) {
    const name = looseEnd(asked, last);
    if (name === undefined) return whole;
    asked = { ...question, name };
    const next = handovers < MAX_HANDOVERS ? await resolve(asked) : undefined;
    if (next === undefined || (next.rcode !== Rcode.NOERROR && next.rcode !== Rcode.NXDOMAIN)) return undefined;
    last = next;
    // RFC 6604 §2, §3: AA is that of the first name, the rcode that of the last, and AD holds for all or none.
    const flags = whole.flags & (next.flags | ~Flag.AD);
    whole = { ...next, flags, answers: [...whole.answers, ...next.answers] };
  }
}

/** The name that the answer's CNAMEs lead to. */
export function canonicalName(name: Name, { answers }: Message): Name {
  const cnames = answers.filter(({ type }) => type === Type.CNAME);
  let end = name;
  for (let left = Math.min(cnames.length, 64); left > 0; left--) {
    end = cnames.find(({ owner }) => equalNames(owner, end))?.rdata ?? end;
  }
  return end;
}

/** The target of the last CNAME, if the answer says nothing about it. */
function looseEnd({ name, type }: Question, answer: Message): Name | undefined {
  if (answer.rcode !== Rcode.NOERROR || type === Type.CNAME || type === Type.ANY) return undefined;
  if (answer.authorities.some((record) => record.type === Type.SOA)) return undefined;
  const end = canonicalName(name, answer);
  return end === name || answer.answers.some(({ owner }) => equalNames(owner, end)) ? undefined : end;
}
