import type { AddressRange } from "../../engine/address.ts";
import { inAnyRange } from "../../engine/address.ts";
import { udpPayloadFor } from "../../engine/answer/client.ts";
import { answerQuery } from "../../engine/answer/responder.ts";
import type { Client, Snapshot } from "../../engine/answer/snapshot.ts";
import { readU16 } from "../../engine/bytes.ts";
import { Failover, type Step } from "../../engine/forward/failover.ts";
import type { Attempt } from "../../engine/forward/forwarder.ts";
import { isPrivateHost } from "../../engine/forward/private-networks.ts";
import { encodeQuery, type UpstreamQuery, upstreamQuery } from "../../engine/forward/query.ts";
import { extendedError, failure } from "../../engine/forward/reply.ts";
import type { OwnAnswer } from "../../engine/forward/resolution.ts";
import { replyWith, resolve } from "../../engine/forward/resolution.ts";
import type { Route } from "../../engine/forward/route.ts";
import { audienceOf } from "../../engine/forward/routing.ts";
import { readAnswer } from "../../engine/forward/upstream.ts";
import { canonicalText, lowerName } from "../../engine/name.ts";
import { messageOf, unlessInvalid } from "../../engine/problem.ts";
import { ExtendedError, Flag, Opcode, Rcode } from "../../engine/protocol.ts";
import { FLAGS_AT } from "../../engine/wire/layout.ts";
import { decodeMessage, type Message, type Question } from "../../engine/wire/message.ts";
import type { Resolver } from "../../schema/config/config.ts";
import type { Context } from "../platform/context.ts";
import type { PluginService } from "../server/plugin/service.ts";
import type { Request } from "../server/serve/request.ts";
import type { Snapshots } from "../server/serve/snapshots.ts";
import type { ZoneSet } from "../zone/zone-set.ts";
import type { Blocklists } from "./blocklists.ts";
import type { ResolverCounts } from "./counts.ts";
import type { Designate } from "./designation.ts";
import { designator } from "./designation.ts";
import type { Packets } from "./packets.ts";
import type { RemoteResolver } from "./remote-resolver.ts";
import { gateOf, recursionClients } from "./routing.ts";

export type ChainContext = Context<{ snapshots: Snapshots; plugins: PluginService; zones: ZoneSet }>;

interface ChainParts {
  readonly remotes: ReadonlyMap<string, RemoteResolver>;
  readonly blocklists: Blocklists;
  readonly packets: Packets;
  readonly counts: ResolverCounts;
}

interface Link extends Omit<Route, "stepFor" | "takesClient"> {
  readonly config: Resolver;
  readonly remote: RemoteResolver | undefined;
  readonly isAhead: boolean;
  readonly clients: readonly AddressRange[];
}

/** Who the gateway is when it asks its own zones. */
const OURSELVES: Client = { transport: "tcp", address: Uint8Array.of(127, 0, 0, 1), port: 0 };

/** The configured resolvers, as the sources that the engine resolves each client's queries from. */
export class Chain {
  readonly #context: ChainContext;
  readonly #links: readonly Link[];
  readonly #failover: Failover;
  readonly #packets: Packets;
  readonly #counts: ResolverCounts;
  readonly #zonesId: string | undefined;
  readonly #designate: Designate | undefined;

  constructor(context: ChainContext, { remotes, blocklists, packets, counts }: ChainParts) {
    this.#context = context;
    this.#packets = packets;
    this.#failover = new Failover({ now: () => context.clock.elapsed() }, counts.lookups);
    this.#counts = counts;
    const all = [...context.config.resolver.values()];
    const ownAt = all.findIndex(({ type }) => type === "authoritative");
    this.#zonesId = all[ownAt]?.id;
    this.#links = all.flatMap((config, at) => {
      const { id, type, domain: domains } = config;
      if (type === "authoritative") return [];
      const remote = remotes.get(id);
      const hosts = remote?.destinations.map(({ server }) => ("url" in server ? server.url.hostname : server.host));
      return {
        ...{ id, type, domains, config, remote, isAhead: at < ownAt, clients: gateOf(config).clients },

        fallsThrough: config["fall-through"],
        isPrivate: hosts?.every(isPrivateHost) ?? true,
        blocklists: config.blocklist.map((list) => blocklists.named(list.id)),
      };
    });
    this.#designate = this.#links.length > 0 ? designator(context.config) : undefined;
  }

  /** `fallback` is the engine's reply: that of our zones, or the default response. */
  async reply(
    { message, client, fallback }: Omit<Request, "send" | "signal">,
    note?: UpstreamQuery["note"],
  ): Promise<Uint8Array> {
    const request = unlessInvalid(() => decodeMessage(message));
    const { settings, routing } = this.#snapshot;
    if (request === undefined || routing === undefined) return fallback;
    const recursionAvailable = inAnyRange(client.address, routing.recursionFor);
    const query = { ...upstreamQuery(request), note };
    const { epoch } = this.#packets;
    let own: Message | undefined;
    const answerOf = (asked: UpstreamQuery): Message | undefined => {
      if (asked !== query) return askZones(asked, client, this.#snapshot);
      own = readU16(fallback, FLAGS_AT) & Flag.TC ? askZones(asked, client, this.#snapshot) : decodeMessage(fallback);
      return own;
    };
    const routes = this.#links.map((link) => ({
      ...link,
      takesClient: link.clients.length === 0 || inAnyRange(client.address, link.clients),
      stepFor: (asked: UpstreamQuery) => this.#step(link, asked, client, asked === query ? message : undefined),
    }));
    const designate = this.#designate;
    const found = await resolve(query, {
      failover: this.#failover,
      ahead: routes.filter(({ isAhead }) => isAhead),
      behind: routes.filter(({ isAhead }) => !isAhead),
      offersRecursion: recursionAvailable,
      zonesId: this.#zonesId,
      askZones: (asked) => (routing.authoritative ? this.#ownAnswer(asked, answerOf) : undefined),
      designate: designate && (() => designate(client.local)),
    });
    if (found.answer ? found.answer === own && !found.isPartial : !found.failed) return fallback;
    if (found.answer && !note) this.#counts.noteAnswer(query.question.name, found.answer, this.#context.clock.now());
    if (found.answer && found.stableFor && epoch === this.#packets.epoch) {
      this.#packets.put(query, audienceOf(routing, client.address), found.answer, found.stableFor);
    }
    const udpPayload = udpPayloadFor(client, settings);
    const isChosen = this.#context.config.server["default-response"] !== undefined;
    const delivery = { transport: client.transport, udpPayload, recursionAvailable };
    return replyWith(request, found, delivery, isChosen ? routing.defaultRcode : Rcode.SERVFAIL);
  }

  /** For the gateway itself: from our zones if they have the name, or else from any forwarder for it. */
  async lookUp(question: Question): Promise<Message | undefined> {
    const { settings, zones } = this.#snapshot;
    const { answer, isPartial } = await resolve(
      { question, flags: Flag.RD, dnssecOk: false },
      {
        failover: this.#failover,
        ahead: [],
        behind: this.#links.flatMap(({ remote, ...link }) =>
          remote ? { ...link, takesClient: true, blocklists: [], stepFor: () => remote.forwarder } : [],
        ),
        offersRecursion: true,
        askZones: (query) => this.#ownAnswer(query, () => askZones(query, OURSELVES, { settings, zones })),
      },
    );
    return isPartial ? undefined : answer;
  }

  get #snapshot(): Snapshot {
    return this.#context.snapshots.current;
  }

  #ownAnswer(query: UpstreamQuery, answerOf: (query: UpstreamQuery) => Message | undefined): OwnAnswer | undefined {
    const zone = this.#snapshot.zones.closest(lowerName(query.question.name), 0);
    if (zone === undefined) return undefined;
    const isPrivate = this.#context.zones.get(canonicalText(zone.origin))?.config["edge-publish"] === "private";
    // A module may drop the query, which must not make the name somebody else's.
    const head = { id: 0, opcode: Opcode.QUERY, flags: 0, rcode: Rcode.REFUSED, questions: [query.question] };
    return {
      answer: answerOf(query) ?? failure(head, Rcode.REFUSED, extendedError(ExtendedError.PROHIBITED)),
      isPrivate,
    };
  }

  /** `message` is the client's own, which a plugin gets where there is one. */
  #step({ id, config, remote }: Link, query: UpstreamQuery, client: Client, message: Uint8Array | undefined): Step {
    if (remote)
      return inAnyRange(client.address, recursionClients(config)) ? remote.forwarder : remote.withoutRecursion;
    return async () => {
      const attempt = await this.#askPlugin(id, message ?? encodeQuery(query, true), client);
      query.note?.(`${id}: the plugin ${attempt.answer ? "answers" : attempt.failed ? "failed" : "passes"}`);
      return attempt;
    };
  }

  async #askPlugin(id: string, message: Uint8Array, client: Client): Promise<Attempt> {
    try {
      const reply = await this.#context.plugins.resolve(id, message, client);
      return reply ? { answer: readAnswer(message, reply) } : {};
    } catch (error) {
      this.#context.log.throttled("error", { op: `resolver ${id}` }, messageOf(error));
      return { failed: true };
    }
  }
}

function askZones(query: UpstreamQuery, client: Client, snapshot: Snapshot): Message | undefined {
  const reply = answerQuery(encodeQuery(query, true), { ...client, transport: "tcp" }, snapshot);
  return reply && decodeMessage(reply);
}
