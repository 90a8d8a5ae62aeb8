import { compareBytes, equalBytes } from "../../engine/bytes.ts";
import { canonicalName } from "../../engine/forward/cname.ts";
import { equalNames, formatName, type Name } from "../../engine/name.ts";
import { Class, Rcode, rcodeName, Type } from "../../engine/protocol.ts";
import type { RRset } from "../../engine/record.ts";
import { typeName } from "../../engine/records/types.ts";
import type { Message, Question } from "../../engine/wire/message.ts";
import { ADDRESS_TYPES } from "./addresses.ts";

type LookUp = (question: Question) => Promise<Message | undefined>;

export interface Outcome {
  /** For each type that every target gave an answer for. One with no RDATA says that they have none. */
  readonly sets: readonly RRset[];
  /** Why a type is missing. */
  readonly fault: string | undefined;
}

/** The addresses of all the targets of one name together. */
export async function lookUpTargets(targets: readonly Name[], lookUp: LookUp): Promise<Outcome> {
  const results = await Promise.all(ADDRESS_TYPES.map((type) => lookUpType(targets, type, lookUp)));
  const sets = results.filter((result) => typeof result !== "string");
  const fault = results.find((result) => typeof result === "string");
  if (sets.some(({ rdatas }) => rdatas.length > 0)) return { sets, fault };
  // A name with no address at all is more likely an outage than a wish.
  return { sets: [], fault: fault ?? `${targets.map((target) => formatName(target)).join(", ")} has no address` };
}

/** The set, or what went wrong. */
async function lookUpType(targets: readonly Name[], type: number, lookUp: LookUp): Promise<RRset | string> {
  const found: Uint8Array[] = [];
  let ttl = Number.POSITIVE_INFINITY;
  for (const name of targets) {
    const answer = await lookUp({ name, type, class: Class.IN });
    const asked = `${formatName(name)} ${typeName(type)}`;
    if (answer === undefined) return `no forwarder answers for ${asked}`;
    if (answer.rcode !== Rcode.NOERROR) return `${asked} gives ${rcodeName(answer.rcode)}`;
    const end = canonicalName(name, answer);
    const records = answer.answers.filter(
      (record) => record.type === type && record.class === Class.IN && equalNames(record.owner, end),
    );
    if (records.length === 0 && isReferral(answer)) return `${asked} gives a referral, as the server does not recurse`;
    found.push(...records.map(({ rdata }) => rdata));
    if (records.length > 0) ttl = answer.answers.reduce((least, record) => Math.min(least, record.ttl), ttl);
  }
  const rdatas = found.sort(compareBytes).filter((rdata, i) => i === 0 || !equalBytes(rdata, found[i - 1]));
  return { type, ttl, rdatas };
}

/** RFC 2308 §2.2. */
function isReferral({ authorities }: Message): boolean {
  return authorities.some(({ type }) => type === Type.NS) && !authorities.some(({ type }) => type === Type.SOA);
}
