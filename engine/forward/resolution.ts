import type { Judgement } from "../blocklist/rule.ts";
import { judge } from "../blocklist/rule.ts";
import type { Name } from "../name.ts";
import { equalNames, formatName, ROOT } from "../name.ts";
import { ExtendedError, Flag, Rcode, Type } from "../protocol.ts";
import type { Message, MessageHead, Question } from "../wire/parts.ts";
import { endingAt, followCnames, namesAlong } from "./cname.ts";
import type { Failover, Step } from "./failover.ts";
import type { Attempt } from "./forwarder.ts";
import type { Designation } from "./local-zones.ts";
import { answerLocally, denial, localZoneOf, RESOLVER_ARPA } from "./local-zones.ts";
import type { UpstreamQuery } from "./query.ts";
import type { Delivery } from "./reply.ts";
import { encodeReply, extendedError, failure, withExtendedError } from "./reply.ts";
import type { Route } from "./route.ts";
import { closeness, routesFor } from "./route.ts";

/** Short, so that a name which is taken off a list soon works. */
const BLOCKED_TTL = 60;

export interface OwnAnswer {
  readonly answer: Message;
  /** No name of its zone may reach a resolver that does not name that domain. */
  readonly isPrivate: boolean;
}

/** What one client's queries are answered from. */
export interface Sources {
  readonly failover: Failover;
  /** The resolvers that stand before our zones, and those that stand behind. */
  readonly ahead: readonly Route[];
  readonly behind: readonly Route[];
  readonly offersRecursion: boolean;
  /** What explanations call our zones. Without it they are not mentioned. */
  readonly zonesId?: string;
  /** Undefined for a name in none of our zones. */
  askZones(query: UpstreamQuery): OwnAnswer | undefined | Promise<OwnAnswer | undefined>;
  readonly designate?: () => Designation;
}

/** With neither an answer nor a failure, no resolver takes the query. */
export interface Resolved extends Pick<Attempt, "answer" | "failed" | "errors" | "stableFor"> {
  /** The answer stops at a CNAME or a delegation that no resolver takes, so it must not claim recursion. */
  readonly isPartial?: boolean;
}

/**
 * Takes a query through our zones and the other resolvers, for the gateway and the edge alike. A client that is
 * offered recursion gets a whole answer or a failure, and a name goes only to the resolvers that are meant to see it.
 */
export async function resolve(query: UpstreamQuery, sources: Sources): Promise<Resolved> {
  const first = await resolveName(query, sources);
  if (!first.answer || !recurses(query, sources)) return first;
  let last = first;
  const whole = await followCnames(query.question, first.answer, async (question) => {
    query.note?.(`chain: follows the CNAME to ${formatName(question.name)}`);
    last = await resolveName({ ...query, question }, sources);
    return last.answer;
  });
  if (whole === first.answer) return first;
  if (whole) return { answer: whole, isPartial: last.isPartial };
  if (last.failed) return { failed: true, errors: last.errors };
  if (!last.answer) return { answer: first.answer, isPartial: true };
  const { rcode, edns } = last.answer;
  if (rcode !== Rcode.NOERROR) return { failed: true, errors: edns };
  query.note?.("chain: the CNAMEs do not end");
  return { failed: true, errors: extendedError(ExtendedError.OTHER, "the CNAMEs do not end") };
}

function recurses({ flags }: UpstreamQuery, { offersRecursion }: Sources): boolean {
  return offersRecursion && (flags & Flag.RD) !== 0;
}

/** One name. The answer ends at a CNAME whose target is another source's. */
async function resolveName(query: UpstreamQuery, sources: Sources): Promise<Resolved> {
  const own = await sources.askZones(query);
  const routes = openRoutes(query.question.name, sources, own?.isPrivate);
  const noteZones = (step: string): void => void (sources.zonesId && query.note?.(`${sources.zonesId}: ${step}`));
  const noteSkipped = (side: readonly Route[]): void => {
    for (const route of query.note ? side.filter((other) => !routes.includes(other)) : []) {
      query.note?.(`${route.id}: skipped, as ${whySkipped(route, query.question.name, own?.isPrivate)}`);
    }
  };
  noteSkipped(sources.ahead);
  if (own === undefined) {
    noteZones("skipped, as the name is in none of our zones");
    noteSkipped(sources.behind);
    const found = await forward(query, routes, sources);
    // A plugin or the Worker may say that a name in its domains is not for it, which is no failure.
    const passing = found.answer || found.failed ? [] : routes;
    if (passing.length === 0) return found;
    const left = (all: readonly Route[]): Route[] => all.filter((route) => !passing.includes(route));
    return {
      ...(await resolveName(query, { ...sources, ahead: left(sources.ahead), behind: left(sources.behind) })),
      stableFor: undefined,
    };
  }
  const ahead = routes.filter((route) => sources.ahead.includes(route));
  const lack = recurses(query, sources) ? lackOf(own.answer, query.question) : undefined;
  if (lack === undefined) {
    // Our zones are never blocked.
    const { answer } = await sources.failover.walk(
      ahead.map((route) => route.stepFor(query)),
      query,
    );
    if (answer === undefined) noteZones("answers from our zones");
    return { answer: answer ?? own.answer };
  }
  noteZones(`passes, as ${lack === "delegation" ? "the name is delegated" : "the DS is the parent's"}`);
  noteSkipped(sources.behind);
  // A local zone has no parent that could say more than we do.
  const isLocal = lack === "ds" && localZoneOf(query.question) !== undefined;
  const unfiltered = lack === "ds" ? routes.map((route) => ({ ...route, blocklists: [] })) : routes;
  const found = isLocal ? {} : await forward(query, unfiltered, sources);
  if (found.answer || found.failed) return { ...found, stableFor: undefined };
  if (lack === "ds" || !own.isPrivate) return { answer: own.answer, isPartial: lack === "delegation" };
  return {
    failed: true,
    errors: extendedError(ExtendedError.NO_REACHABLE_AUTHORITY, "no resolver names this private domain"),
  };
}

/** Why our zone's answer is of no use to a stub. */
function lackOf(
  { rcode, flags, answers, authorities }: Message,
  { name, type }: Question,
): "delegation" | "ds" | undefined {
  if (rcode !== Rcode.NOERROR || answers.length > 0) return undefined;
  if ((flags & Flag.AA) === 0) return authorities.some((record) => record.type === Type.NS) ? "delegation" : undefined;
  // RFC 4035 §3.1.4.1: the child's denial of its own DS is only for those who did not ask for recursion.
  const isApex = authorities.some((record) => record.type === Type.SOA && equalNames(record.owner, name));
  return type === Type.DS && isApex && name[0] > 0 ? "ds" : undefined;
}

function openRoutes(name: Name, { ahead, behind }: Sources, isPrivate = false): Route[] {
  return routesFor([...ahead, ...behind], name).filter(
    (route) => !isPrivate || route.type === "plugin" || namesDomain(route, name),
  );
}

function whySkipped(route: Route, name: Name, isPrivate = false): string {
  if (closeness(route, name) === 0) return "its allow or domain list does not match";
  return isPrivate ? "the name is private" : "another resolver names the domain";
}

function namesDomain(route: Route, name: Name): boolean {
  return closeness(route, name) > ROOT.length;
}

async function forward(query: UpstreamQuery, open: readonly Route[], sources: Sources): Promise<Resolved> {
  const { question, note } = query;
  const local = sources.offersRecursion ? localZoneOf(question) : undefined;
  const routes = open.filter((route) => {
    if (!local || route.type === "plugin" || namesDomain(route, question.name)) return true;
    return route.type === "edge"
      ? !equalNames(local.apex, RESOLVER_ARPA)
      : local.isOnPrivateNetworks && route.isPrivate;
  });
  // A query that comes to a resolver whose lists block it goes no further.
  const steps: Step[] = [];
  for (const route of routes) {
    const judgement = await judge(route.blocklists, question.name);
    if (judgement && !judgement.blocks) note?.(`${route.id}: allowed by ${placeOf(judgement)}`);
    steps.push(judgement?.blocks ? async () => block(query, route, judgement, question.name) : route.stepFor(query));
    if (judgement?.blocks) break;
  }
  const { answer, by, stableFor, failed, errors } = await sources.failover.resolve(steps, query);
  if (answer === undefined) {
    if (failed || !local) return { failed, errors };
    note?.(`chain: answers here, as ${formatName(local.apex)} is a local zone`);
    return { answer: answerLocally(question, local, sources.designate) };
  }
  const passed = routes.slice(0, routes.findIndex(({ id }) => id === by) + 1);
  const vetted = await vetCnames(query, answer, passed, sources);
  // After a failover, the next query should try the first resolver again.
  if (passed.length !== 1 || passed[0].type !== "forward" || stableFor === undefined) return { answer: vetted };
  return { answer: vetted, stableFor: vetted === answer ? stableFor : Math.min(stableFor, BLOCKED_TTL / 2) };
}

/** Ends the answer where its CNAMEs leave the resolver that gave it, the last of `passed`, or meet a blocked name. */
async function vetCnames(
  query: UpstreamQuery,
  answer: Message,
  passed: readonly Route[],
  sources: Sources,
): Promise<Message> {
  const { question } = query;
  const names = namesAlong(question.name, answer);
  const giver = passed.at(-1);
  if (names.length === 1 || giver === undefined) return answer;
  const lists = passed.flatMap(({ blocklists }) => blocklists);
  // Whoever allows a name wants it to work, wherever it leads.
  const isAllowed = (await judge(lists, question.name)) !== undefined;
  const follows = recurses(query, sources) && question.type !== Type.CNAME && question.type !== Type.ANY;
  for (const [i, name] of names.entries()) {
    if (i === 0) continue;
    const next = { ...query, question: { ...question, name }, note: undefined };
    const isOurs = (await sources.askZones(next)) !== undefined;
    const named = routesFor([...sources.ahead, ...sources.behind], name).filter((route) => namesDomain(route, name));
    const isOthers = isOurs || (named.length > 0 && !named.some(({ id }) => id === giver.id));
    if (follows && isOthers) return endingAt(answer, names.slice(0, i));
    const judgement = isAllowed || isOurs ? undefined : await judge(lists, name);
    if (judgement?.blocks) return block(query, giver, judgement, name).answer;
  }
  return answer;
}

function block(
  { question, note }: UpstreamQuery,
  { id }: Route,
  judgement: Judgement,
  name: Name,
): Attempt & { answer: Message } {
  note?.(`${id}: ${formatName(name)} is blocked by ${placeOf(judgement)}`);
  const answer = withExtendedError(denial(question, question.name, BLOCKED_TTL), ExtendedError.BLOCKED);
  return { answer, by: id, stableFor: BLOCKED_TTL / 2 };
}

function placeOf({ list, line }: Judgement): string {
  return `blocklist ${list}${line === undefined ? "" : `, line ${line}`}`;
}

/** The reply to a request that some resolver took. `failureRcode` stands for the lack of an answer. */
export function replyWith(
  request: MessageHead,
  found: Resolved,
  delivery: Delivery,
  failureRcode: number = Rcode.SERVFAIL,
): Uint8Array<ArrayBuffer> {
  const answer = found.answer ?? failure(request, failureRcode, found.errors);
  if (!found.isPartial) return encodeReply(request, answer, delivery);
  // Firefox follows a CNAME itself only if RA is clear.
  return encodeReply(
    request,
    { ...answer, flags: answer.flags & ~Flag.RA },
    { ...delivery, recursionAvailable: false },
  );
}
