import { canonicalName } from "../../../engine/forward/cname.ts";
import { canonicalText, equalNames, formatName } from "../../../engine/name.ts";
import { messageOf } from "../../../engine/problem.ts";
import { Class, Rcode, rcodeName, Type } from "../../../engine/protocol.ts";
import { typeName } from "../../../engine/records/types.ts";
import type { Message, Question } from "../../../engine/wire/message.ts";
import { ADDRESS_TYPES } from "./addresses.ts";
import type { Target } from "./targets.ts";

export type Ask = (question: Question) => Promise<Message | undefined>;

/** What asking for one type of one target came to. */
export interface Lookup {
  /** As `canonicalText`. */
  readonly target: string;
  readonly type: number;
  /** Empty if it has none or does not exist, and undefined if that could not be found out. */
  readonly rdatas?: readonly Uint8Array[];
  /** Only with addresses. */
  readonly ttl?: number;
  readonly fault?: string;
}

type Result = Omit<Lookup, "target" | "type">;

export function hasAddress({ rdatas }: Pick<Lookup, "rdatas">): boolean {
  return rdatas !== undefined && rdatas.length > 0;
}

/** Never rejects. */
export async function lookUpTargets(targets: readonly Target[], ask: Ask): Promise<Lookup[]> {
  const lookUpType = async (type: number): Promise<Lookup[]> => {
    const lookups: Lookup[] = [];
    for (const target of targets) {
      const result = await lookUp(target, type, ask).catch((error) => ({ fault: messageOf(error) }));
      lookups.push({ target: canonicalText(target.name), type, ...result });
    }
    return lookups;
  };
  return (await Promise.all(ADDRESS_TYPES.map(lookUpType))).flat();
}

async function lookUp({ name, maxTtl }: Target, type: number, ask: Ask): Promise<Result> {
  const answer = await ask({ name, type, class: Class.IN });
  const asked = `${formatName(name)} ${typeName(type)}`;
  if (answer === undefined) return { fault: `no forwarder answers for ${asked}` };
  if (answer.rcode !== Rcode.NOERROR) {
    const fault = `${asked} gives ${rcodeName(answer.rcode)}`;
    return answer.rcode === Rcode.NXDOMAIN ? { rdatas: [], fault } : { fault };
  }
  const end = canonicalName(name, answer);
  const rdatas = answer.answers
    .filter((record) => record.type === type && record.class === Class.IN && equalNames(record.owner, end))
    .map(({ rdata }) => rdata);
  if (rdatas.length > 0)
    return { rdatas, ttl: answer.answers.reduce((least, { ttl }) => Math.min(least, ttl), maxTtl) };
  return isReferral(answer) ? { fault: `${asked} gives a referral, as the server does not recurse` } : { rdatas };
}

/** RFC 2308 §2.2. */
function isReferral({ authorities }: Message): boolean {
  return authorities.some(({ type }) => type === Type.NS) && !authorities.some(({ type }) => type === Type.SOA);
}
