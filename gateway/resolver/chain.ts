import { inAnyRange } from "../../engine/address.ts";
import { answerQuery } from "../../engine/answer/responder.ts";
import type { Client, Snapshot } from "../../engine/answer/snapshot.ts";
import { readU16 } from "../../engine/bytes.ts";
import { followCnames } from "../../engine/forward/cname.ts";
import { Failover, type Step } from "../../engine/forward/failover.ts";
import type { Attempt } from "../../engine/forward/forwarder.ts";
import { encodeQuery, type UpstreamQuery, upstreamQuery } from "../../engine/forward/query.ts";
import { encodeReply, failure } from "../../engine/forward/reply.ts";
import { admits, type Gate } from "../../engine/forward/routing.ts";
import { readAnswer } from "../../engine/forward/upstream.ts";
import { lowerName } from "../../engine/name.ts";
import { InputError, messageOf } from "../../engine/problem.ts";
import { Flag, Rcode } from "../../engine/protocol.ts";
import { FLAGS_AT } from "../../engine/wire/layout.ts";
import { decodeMessage, type Message, type Question } from "../../engine/wire/message.ts";
import type { Resolver } from "../../schema/config/config.ts";
import type { Context } from "../platform/context.ts";
import type { PluginService } from "../server/plugin/service.ts";
import type { Request } from "../server/serve/request.ts";
import type { Snapshots } from "../server/serve/snapshots.ts";
import type { RemoteResolver } from "./remote-resolver.ts";
import { gateOf, recursionClients } from "./routing.ts";

export type ChainContext = Context<{ snapshots: Snapshots; plugins: PluginService }>;

interface Link {
  readonly config: Resolver;
  readonly gate: Gate;
  readonly remote: RemoteResolver | undefined;
}

/** Who the gateway is when it asks its own zones. */
const OURSELVES: Client = { transport: "tcp", address: Uint8Array.of(127, 0, 0, 1), port: 0 };
const OWN_ZONES = Symbol("our zones have the answer");
const NO_TAKER = Symbol("no resolver takes the query");

/** The configured resolvers, in order. */
export class Chain {
  readonly #context: ChainContext;
  readonly #links: readonly Link[];
  readonly #failover: Failover;

  constructor(context: ChainContext, remotes: ReadonlyMap<string, RemoteResolver>) {
    this.#context = context;
    this.#failover = new Failover({ now: () => context.clock.elapsed() });
    this.#links = [...context.config.resolver.values()].map((config) => ({
      config,
      gate: gateOf(config),
      remote: remotes.get(config.id),
    }));
  }

  /** `fallback` is the engine's reply: that of our zones, or the default response. */
  async reply(
    { message, client, fallback }: Omit<Request, "send" | "signal">,
    note?: UpstreamQuery["note"],
  ): Promise<Uint8Array> {
    const request = decodeQuery(message);
    if (request === undefined) return fallback;
    const { settings, routing } = this.#snapshot;
    const recursionAvailable = inAnyRange(client.address, routing?.recursionFor ?? []);
    const query = { ...upstreamQuery(request), note };
    const found = await this.#resolve(query, client, message);
    const mayFollow = found === OWN_ZONES && recursionAvailable && (request.flags & Flag.RD) !== 0;
    let answer = typeof found === "symbol" ? undefined : found;
    if (mayFollow) answer = await this.#completeOwn(query, fallback, client);
    else if (found === undefined) answer = failure(request, this.#failureRcode);
    if (answer === undefined) return fallback;
    const udpPayload = client.address.length === 4 ? settings.udpPayloadIpv4 : settings.udpPayloadIpv6;
    return encodeReply(request, answer, { transport: client.transport, udpPayload, recursionAvailable });
  }

  /** For the gateway itself: from our zones if they have the name, or else from any forwarder for it. */
  async lookUp(question: Question): Promise<Message | undefined> {
    const ask = async (question: Question): Promise<Message | undefined> => {
      const query = { question, flags: Flag.RD, dnssecOk: false };
      const { settings, zones } = this.#snapshot;
      const own = this.#hasZoneFor(question) ? askZones(query, OURSELVES, { settings, zones }) : undefined;
      // Without AA it is a referral: the name is in a child zone that others serve.
      if (own && own.flags & Flag.AA) return own;
      const { name } = question;
      const steps = this.#links.flatMap(({ gate, remote }) =>
        remote && admits({ ...gate, clients: [] }, OURSELVES.address, name, name.length) ? [remote.forwarder] : [],
      );
      return (await this.#failover.resolve(steps, query)).answer;
    };
    const first = await ask(question);
    return first && followCnames(question, first, ask);
  }

  get #snapshot(): Snapshot {
    return this.#context.snapshots.current;
  }

  get #failureRcode(): number {
    const isChosen = this.#context.config.server["default-response"] !== undefined;
    return (isChosen ? this.#snapshot.routing?.defaultRcode : undefined) ?? Rcode.SERVFAIL;
  }

  #hasZoneFor({ name }: Question): boolean {
    return this.#snapshot.zones.closest(lowerName(name), 0) !== undefined;
  }

  /** Undefined when resolvers took the query and none answered. */
  async #resolve(
    query: UpstreamQuery,
    client: Client,
    message: Uint8Array,
  ): Promise<Message | undefined | typeof OWN_ZONES | typeof NO_TAKER> {
    const { question, note } = query;
    const steps: Step[] = [];
    for (const { config, gate, remote } of this.#links) {
      if (config.type === "authoritative" && this.#hasZoneFor(question)) {
        const { answer } = await this.#failover.walk(steps, query);
        if (answer === undefined) note?.(`${config.id}: answers from our zones`);
        return answer ?? OWN_ZONES;
      }
      if (config.type === "authoritative") note?.(`${config.id}: skipped, as the name is in none of our zones`);
      else if (!admits(gate, client.address, question.name, question.name.length)) {
        note?.(`${config.id}: skipped, as its allow or domain list does not match`);
      } else if (remote) {
        steps.push(inAnyRange(client.address, recursionClients(config)) ? remote.forwarder : remote.withoutRecursion);
      } else {
        steps.push(async () => {
          const attempt = await this.#askPlugin(config.id, message, client);
          note?.(`${config.id}: the plugin ${attempt.answer ? "answers" : attempt.failed ? "failed" : "passes"}`);
          return attempt;
        });
      }
    }
    const { answer, failed } = await this.#failover.resolve(steps, query);
    return answer ?? (failed ? undefined : NO_TAKER);
  }

  /** Undefined when the engine's reply needs nothing added, or nothing can be. */
  async #completeOwn(query: UpstreamQuery, reply: Uint8Array, client: Client): Promise<Message | undefined> {
    if (readU16(reply, FLAGS_AT) & Flag.TC) return undefined;
    const own = decodeMessage(reply);
    const whole = await followCnames(query.question, own, async (question) => {
      const next = { ...query, question };
      const found = await this.#resolve(next, client, encodeQuery(next, true));
      if (found === OWN_ZONES) return askZones(next, { ...client, transport: "tcp" }, this.#snapshot);
      return found === NO_TAKER ? undefined : found;
    });
    return whole === own ? undefined : whole;
  }

  async #askPlugin(id: string, message: Uint8Array, client: Client): Promise<Attempt> {
    try {
      const reply = await this.#context.plugins.resolver(id)(message, client);
      return reply ? { answer: readAnswer(message, reply) } : {};
    } catch (error) {
      this.#context.log.throttled("error", { op: `resolver ${id}` }, messageOf(error));
      return { failed: true };
    }
  }
}

function askZones(query: UpstreamQuery, client: Client, snapshot: Snapshot): Message | undefined {
  const reply = answerQuery(encodeQuery(query, true), client, snapshot);
  return reply && decodeMessage(reply);
}

/** The engine steps over a query's records, so one that it takes may still have a malformed one. */
function decodeQuery(message: Uint8Array): Message | undefined {
  try {
    return decodeMessage(message);
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}
