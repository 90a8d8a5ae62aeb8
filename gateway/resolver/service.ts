import { isDeepStrictEqual } from "node:util";
import { formatAddress } from "../../engine/address.ts";
import { answerQuery } from "../../engine/answer/responder.ts";
import type { Client } from "../../engine/answer/snapshot.ts";
import { InputError, messageOf } from "../../engine/problem.ts";
import type { Message, Question } from "../../engine/wire/message.ts";
import type { Status } from "../../schema/api.ts";
import type { Resolver } from "../../schema/config/config.ts";
import type { Context } from "../platform/context.ts";
import type { Service } from "../platform/service.ts";
import type { Dispatcher } from "../server/serve/dispatcher.ts";
import { Blocklists } from "./blocklists.ts";
import { Chain, type ChainContext } from "./chain.ts";
import { ResolverCounts } from "./counts.ts";
import { destinationsOf } from "./destinations.ts";
import { Packets } from "./packets.ts";
import { RemoteResolver } from "./remote-resolver.ts";
import { BRIDGE_ADDRESSES, routingOf } from "./routing.ts";

type UpstreamStatus = Omit<Status["upstreams"][number], "state">;

/** Keeps the resolver chain like the config, and takes the queries that the engine hands over. */
export class ResolverService implements Service {
  readonly #context: ChainContext & Context<{ dispatcher: Dispatcher }>;
  #remotes = new Map<string, RemoteResolver>();
  #chain: Chain;
  readonly blocklists: Blocklists;
  readonly counts = new ResolverCounts();
  readonly #packets: Packets;

  constructor(context: ChainContext & Context<{ dispatcher: Dispatcher }>) {
    this.#context = context;
    this.blocklists = new Blocklists(context);
    this.#packets = new Packets(context.clock);
    this.#chain = this.#newChain();
    this.blocklists.on("changed", () => this.#packets.clear());
    // A stored CNAME may lead into a zone that has just become ours.
    for (const event of ["added", "removed"] as const) context.zones.on(event, () => this.#packets.clear());
  }

  open(): void {
    this.#configure((resolver) => this.#remoteFor(resolver));
  }

  prepare(): Promise<void> {
    return this.blocklists.configure();
  }

  async reconfigure(): Promise<void> {
    await this.blocklists.configure();
    this.#configure((resolver) => {
      try {
        return this.#remoteFor(resolver);
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        const { clock, log } = this.#context;
        const old = this.#remotes.get(resolver.id);
        log.error({ op: `resolver ${resolver.id}` }, `${old ? "kept as it was" : "not used"}: ${messageOf(error)}`);
        return old ?? new RemoteResolver(resolver, [], clock, log);
      }
    });
  }

  stop(): void {
    this.blocklists.stop();
    this.#packets.clear();
    for (const remote of this.#remotes.values()) remote.close();
  }

  status(): UpstreamStatus[] {
    return [...this.#remotes].flatMap(([resolver, { forwarder }]) =>
      forwarder.upstreams.map(({ name, down, queries, errors, lastError }) => ({
        resolver,
        server: name,
        up: !down,
        queries,
        errors,
        lastError,
      })),
    );
  }

  /** The answer with its CNAMEs followed, from our zones or the forwarders. Undefined when there is none to be had. */
  lookUp(question: Question): Promise<Message | undefined> {
    return this.#chain.lookUp(question);
  }

  /** Takes an ordinary query down the chain, and tells what each resolver did with it. */
  async explain(message: Uint8Array, client: Client): Promise<{ reply: Uint8Array | undefined; steps: string[] }> {
    const snapshot = this.#context.snapshots.current;
    const fallback = answerQuery(message, client, snapshot);
    const steps: string[] = [];
    if (fallback === undefined || snapshot.routing === undefined) return { reply: fallback, steps };
    return { reply: await this.#chain.reply({ message, client, fallback }, (step) => steps.push(step)), steps };
  }
  #newChain(): Chain {
    const { blocklists, counts } = this;
    return new Chain(this.#context, { remotes: this.#remotes, blocklists, packets: this.#packets, counts });
  }

  #configure(remoteFor: (resolver: Resolver) => RemoteResolver): void {
    const { config, snapshots, dispatcher } = this.#context;
    const asking = config.resolver.values().filter(({ type }) => type === "forward" || type === "edge");
    const remotes = new Map(asking.map((resolver) => [resolver.id, remoteFor(resolver)]));
    for (const [id, old] of this.#remotes) if (remotes.get(id) !== old) old.release();
    this.#remotes = remotes;
    this.#chain = this.#newChain();
    const routing = routingOf(config);
    const packets = this.#packets.configure(config);
    snapshots.setRouting(routing && { ...routing, packets });
    dispatcher.foreign = routing && (async (request) => request.send(await this.#chain.reply(request)));
  }

  /** One that has not changed keeps its cache, its connections and what it knows of its servers. */
  #remoteFor(resolver: Resolver): RemoteResolver {
    const { config, clock, log } = this.#context;
    const destinations = destinationsOf(resolver, config);
    const old = this.#remotes.get(resolver.id);
    // As JSON, since a function that checks a certificate is made anew each time, from what the resolver holds.
    const isSame =
      old &&
      isDeepStrictEqual(old.config, resolver) &&
      JSON.stringify(old.destinations) === JSON.stringify(destinations);
    if (isSame) return old;
    if (resolver.type === "forward" && resolver.allow.length === 0 && BRIDGE_ADDRESSES.length > 0) {
      const bridge = BRIDGE_ADDRESSES.map(formatAddress).join(", ");
      const line = `not for ${bridge}, the container's bridge, behind which may be anyone; set allow to change that`;
      log.notice({ op: `resolver ${resolver.id}` }, line);
    }
    return new RemoteResolver(resolver, destinations, clock, log);
  }
}
