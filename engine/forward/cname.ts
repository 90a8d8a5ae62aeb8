import { equalBytes, readU16 } from "../bytes.ts";
import { equalNames, isBelow, type Name } from "../name.ts";
import { Flag, Rcode, Type } from "../protocol.ts";
import type { Message, Question } from "../wire/message.ts";
import type { MessageRecord } from "../wire/parts.ts";
import { hasExtendedError } from "./reply.ts";

/** How many times one query may be handed from one source of answers to another by a CNAME. */
const MAX_HANDOVERS = 8;
const MAX_CNAMES = 64;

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
    const proofs = proofsOf(whole).filter((proof) => !next.authorities.some((other) => isSameRecord(proof, other)));
    const edns = hasExtendedError(next.edns) ? next.edns : whole.edns;
    whole = {
      ...next,
      flags,
      edns,
      answers: [...whole.answers, ...next.answers],
      authorities: [...next.authorities, ...proofs],
    };
  }
}

/** The name, and each that the answer's CNAMEs lead to from it, until one comes again. */
export function namesAlong(name: Name, { answers }: Message): Name[] {
  const cnames = answers.filter(({ type }) => type === Type.CNAME);
  const names = [name];
  for (let end = name; names.length <= MAX_CNAMES; names.push(end)) {
    const next = cnames.find(({ owner }) => equalNames(owner, end))?.rdata;
    if (next === undefined || names.some((seen) => equalNames(seen, next))) break;
    end = next;
  }
  return names;
}

/** The name that the answer's CNAMEs lead to. */
export function canonicalName(name: Name, answer: Message): Name {
  return namesAlong(name, answer).at(-1) ?? name;
}

/** Only what the answer says of `names`, the first of its chain. */
export function endingAt(answer: Message, names: readonly Name[]): Message {
  const answers = answer.answers.filter((record) => {
    const covers = coveredType(record) === Type.DNAME ? isBelow : equalNames;
    return names.some((name) => covers(name, record.owner));
  });
  return { ...answer, rcode: Rcode.NOERROR, answers, authorities: proofsOf(answer), additionals: [] };
}

function coveredType({ type, rdata }: MessageRecord): number {
  return type === Type.RRSIG ? readU16(rdata, 0) : type;
}

/** RFC 4035 §3.1.3.3: a CNAME that a wildcard made is valid only with the proof that no closer name exists. */
function proofsOf({ authorities }: Message): MessageRecord[] {
  return authorities.filter((record) => coveredType(record) === Type.NSEC || coveredType(record) === Type.NSEC3);
}

function isSameRecord(a: MessageRecord, b: MessageRecord): boolean {
  return a.type === b.type && equalNames(a.owner, b.owner) && equalBytes(a.rdata, b.rdata);
}

/** The target of the last CNAME, if the answer says nothing about it. The name of a loop comes again as well. */
function looseEnd({ name, type }: Question, answer: Message): Name | undefined {
  if (answer.rcode !== Rcode.NOERROR || type === Type.CNAME || type === Type.ANY) return undefined;
  if (answer.authorities.some((record) => record.type === Type.SOA)) return undefined;
  const end = canonicalName(name, answer);
  const own = answer.answers.filter(({ owner }) => equalNames(owner, end));
  if (own.some((record) => record.type === type)) return undefined;
  return end !== name || own.some((record) => record.type === Type.CNAME) ? end : undefined;
}
