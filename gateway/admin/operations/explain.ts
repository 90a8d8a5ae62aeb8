import { parseAddress } from "../../../engine/address.ts";
import { Result } from "../../../engine/answer/authoritative.ts";
import { type Match, MatchKind } from "../../../engine/answer/match.ts";
import { Outcome, Responder } from "../../../engine/answer/responder.ts";
import type { Client } from "../../../engine/answer/snapshot.ts";
import { encodeQuery } from "../../../engine/forward/query.ts";
import { childName, formatName } from "../../../engine/name.ts";
import { Class, Flag, MAX_MESSAGE_LENGTH, rcodeName, Type } from "../../../engine/protocol.ts";
import { parseType, typeName } from "../../../engine/records/types.ts";
import { decodeMessage } from "../../../engine/wire/message.ts";
import { type Explanation, Question } from "../../../schema/api.ts";
import { digLines } from "../../client/dig-format.ts";
import { Refusal } from "../../platform/refusal.ts";
import { readName } from "../../zone/record-text.ts";
import { checked } from "./checked.ts";
import type { RunningGateway } from "./running-gateway.ts";

/** Answers as if the `Question`'s client had asked, with the engine that answers everyone, and says how that went. */
export async function explain(gateway: RunningGateway, given: unknown): Promise<Explanation> {
  const question = checked(Question, given);
  const client = clientOf(question);
  const asked = { name: readName(question.name), type: typeOf(question), class: Class.IN };
  const message = encodeQuery({ question: asked, flags: Flag.RD, dnssecOk: question.dnssec }, true);
  const snapshot = gateway.snapshots.current;
  const responder = new Responder();
  const buffer = new Uint8Array(MAX_MESSAGE_LENGTH);
  const length = responder.respond(message, message.length, client, snapshot, new DataView(buffer.buffer));
  let reply: Uint8Array | undefined = length === 0 ? undefined : buffer.subarray(0, length);
  let steps = zoneSteps(responder);
  if (responder.module !== undefined) steps.push(`module ${responder.module} has the last word`);
  if (reply && responder.outcome === Outcome.DEFERRED) {
    reply = await gateway.modules.finish({ message, client, fallback: reply });
  }

  const endsInModule = responder.module !== undefined && responder.outcome !== Outcome.FOREIGN;
  if (snapshot.routing !== undefined && !endsInModule) {
    const chain = await gateway.resolvers.explain(message, client);
    if (responder.outcome === Outcome.FOREIGN) reply = chain.reply;
    steps = [...chain.steps.map((step) => `resolver ${step}`), ...(responder.zone || responder.module ? steps : [])];
  }
  if (reply === undefined) return { steps: [...steps, "no reply is sent"], reply: [] };
  const decoded = decodeMessage(reply);
  return { steps, rcode: rcodeName(decoded.rcode), reply: digLines(decoded) };
}

function clientOf({ client, transport }: Question): Client {
  const address = parseAddress(client);
  if (address) return { transport, address, port: 0 };
  throw new Refusal("invalid", { cause: `"${client}" is not an IP address`, fix: "write it like 192.0.2.1" });
}

function typeOf(question: Question): number {
  const type = parseType(question.type);
  if (type !== undefined && type !== Type.AXFR && type !== Type.IXFR) return type;
  throw new Refusal("invalid", { cause: `"${question.type}" cannot be explained`, fix: "ask for a type such as A" });
}

function zoneSteps({ zone, authoritative, query }: Responder): string[] {
  if (zone === undefined) return ["the name is in none of our zones"];
  const name = formatName(zone.origin);
  if (zone.contents === undefined) return [`zone ${name} is not loaded, or has expired`];
  const { chain, steps, result } = authoritative;
  const looked = chain.slice(0, steps);
  const lines = looked.map((match, i) => {
    const isLast = i === steps - 1;
    return describe(match, isLast ? result : Result.ALIAS, typeName(query.type), chain[i + 1]);
  });
  if (steps > 0 && result === Result.ALIAS) lines.push(`${nameOf(chain[steps])} is outside the zone`);
  const last = looked.at(-1);
  if (last?.kind === MatchKind.EXACT && zone.contents.names.nodeAt(last.entry)?.rrsets.length === 0) {
    lines.push("it exists only for the names below it, which keeps any wildcard from answering for it (RFC 4592)");
  }
  return [`zone ${name}, serial ${zone.contents.serial}`, ...lines];
}

function describe(match: Match, result: Result, type: string, next: Match): string {
  const name = nameOf(match);
  const ancestor = match.name.subarray(match.ancestorAt(match.depth), match.nameLength);
  const above = formatName(ancestor);
  if (match.kind === MatchKind.NONE) return `${name} does not exist, and ${above} has no wildcard`;
  if (match.kind === MatchKind.DNAME) {
    return `${name} is below the DNAME at ${above}${result === Result.ALIAS ? `, which gives ${nameOf(next)}` : ""}`;
  }
  const isWildcard = match.kind === MatchKind.WILDCARD;
  const subject = isWildcard ? `${name} matches the wildcard ${formatName(childName("*", ancestor))}, which` : name;
  if (result === Result.REFERRAL) {
    return isWildcard ? `${subject} is a delegation` : `${name} is under the delegation ${above}, so it is referred`;
  }
  if (result === Result.ALIAS) return `${subject} is a CNAME for ${nameOf(next)}`;
  return result === Result.NO_DATA ? `${subject} has no ${type} records` : `${subject} has the answer`;
}

function nameOf({ name, nameLength }: Match): string {
  return formatName(name.subarray(0, nameLength));
}
