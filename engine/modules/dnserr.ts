// DNS error reporting (RFC 9567).

import { MatchKind } from "../answer/match.ts";
import type { Name } from "../name.ts";
import { childName, labelsOf, parseName, ROOT } from "../name.ts";
import { Flag, Type } from "../protocol.ts";
import type { RRset } from "../record.ts";
import type { QueryModule } from "./module.ts";
import { type Exchange, NO_DATA } from "./module.ts";

export type DnserrSpec = {
  readonly name: "mod-dnserr";
  /** The agent domain that replies name. */
  readonly channel?: string;
  /** The zone is an agent domain itself. */
  readonly isAgent?: boolean;
};

export interface ErrorReport {
  readonly name: Name;
  /** One or more type codes, joined by "-". */
  readonly types: string;
  readonly extendedError: number;
}

/** RFC 9567 §6.3: a resolver that has the answer cached does not send the report again. */
const RECEIPT: RRset = { type: Type.TXT, ttl: 300, rdatas: [new TextEncoder().encode("\x0freport received")] };

const utf8 = new TextDecoder();

export function dnserr({ channel, isAgent }: DnserrSpec): QueryModule {
  const agentDomain = channel === undefined ? undefined : parseName(channel);
  const begin: QueryModule["begin"] = (exchange) => {
    const { query, reply, edns, client, zone, verified } = exchange;
    if (zone === undefined || !query.isLookup) return false;
    // RFC 9567 §6.2: it is sent unasked.
    if (agentDomain && query.hasEdns) edns.setReportChannel(agentDomain);
    // RFC 9567 §6.3: a report over UDP without a cookie may be forged.
    if (!isAgent || client.transport !== "udp" || verified || !reportOf(exchange)) return false;
    reply.flags |= Flag.AA | Flag.TC;
    return true;
  };
  if (!isAgent) return { begin };
  return {
    begin,
    records(exchange, { kind }) {
      if (kind !== MatchKind.NONE) return undefined;
      // RFC 9567 §8.2: a resolver that minimises its questions would stop at a name that is denied.
      return reportOf(exchange) ? RECEIPT : NO_DATA;
    },
    defers: (exchange) => reportOf(exchange) !== undefined,
  };
}

function reportOf({ query, zone }: Exchange): ErrorReport | undefined {
  return query.type === Type.TXT && zone ? readReport(query.name.subarray(0, query.nameLength)) : undefined;
}

/** RFC 9567 §6.1.1: `_er.TYPES.NAME.ERROR._er.AGENT-DOMAIN`, in lower case. */
export function readReport(asked: Name): ErrorReport | undefined {
  const labels = labelsOf(asked);
  const texts = labels.map((label) => utf8.decode(label));
  const end = texts.lastIndexOf("_er");
  const [first, types] = texts;
  const isReport =
    first === "_er" && end >= 3 && /^\d{1,5}(-\d{1,5})*$/.test(types) && /^\d{1,5}$/.test(texts[end - 1]);
  if (!isReport) return undefined;
  const name = labels.slice(2, end - 1).reduceRight((parent, label) => childName(label, parent), ROOT);
  return { name, types, extendedError: Number(texts[end - 1]) };
}
