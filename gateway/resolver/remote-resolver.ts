import { AnswerCache } from "../../engine/forward/cache.ts";
import { Forwarder } from "../../engine/forward/forwarder.ts";
import { Upstream } from "../../engine/forward/upstream.ts";
import { Flag } from "../../engine/protocol.ts";
import { decodeMessage } from "../../engine/wire/message.ts";
import { encodePadded } from "../../engine/wire/padding.ts";
import type { Resolver } from "../../schema/config/config.ts";
import { nextOnRcodes } from "../../schema/config/rules/resolvers.ts";
import { PooledServer } from "../client/pooled-server.ts";
import { formatServer } from "../client/server.ts";
import type { Clock, Timer } from "../platform/clock.ts";
import type { Log } from "../platform/log/log.ts";
import type { Destination } from "./destinations.ts";
import { withoutSecret } from "./destinations.ts";

/** A resolver of type `forward` or `edge`: the engine's forwarder, with sockets, timers and a log. */
export class RemoteResolver {
  readonly config: Resolver;
  readonly destinations: readonly Destination[];
  readonly forwarder: Forwarder;
  /** The same servers, for clients that may not ask for recursion. */
  readonly withoutRecursion: Forwarder;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #servers: PooledServer[] = [];
  readonly #probes = new Map<Upstream, Timer>();
  #released = false;

  constructor(config: Resolver, destinations: readonly Destination[], clock: Clock, log: Log) {
    this.config = config;
    this.destinations = destinations;
    this.#clock = clock;
    this.#log = log;
    const isEdge = config.type === "edge";

    const newCache = (): AnswerCache => new AnswerCache(config["cache-size"], config["serve-stale"]);
    const shared = {
      id: config.id,
      refusesForeignNames: isEdge,
      upstreams: destinations.map((destination) => this.#upstreamAt(destination)),
      cache: newCache(),
      nextOn: nextOnRcodes(config),
      prefetches: config.prefetch,
    };
    // The Worker's zones are ours, so its answers stay authoritative.
    const own = isEdge ? Flag.AA : 0;
    const now = (): number => clock.elapsed();
    this.forwarder = new Forwarder({ ...shared, keptFlags: isEdge ? own | Flag.RA : own, recurses: true }, now);
    // The secret path has private zones, so those clients get the public one, and a cache of their own.
    const open = isEdge ? destinations.flatMap((destination) => withoutSecret(destination) ?? []) : [];
    const apart = open.length > 0 && {
      upstreams: open.map((destination) => this.#upstreamAt(destination)),
      cache: newCache(),
    };
    this.withoutRecursion = new Forwarder({ ...shared, ...apart, keptFlags: own, recurses: false }, now);
  }

  /** Queries under way may finish. */
  release(): void {
    this.#released = true;
    for (const timer of this.#probes.values()) timer.cancel();
    for (const server of this.#servers) server.release();
  }

  close(): void {
    this.release();
    for (const server of this.#servers) server.close();
  }

  #upstreamAt({ server, source, edns }: Destination): Upstream {
    const { config } = this;
    const pooled = new PooledServer(server, source, this.#clock);
    this.#servers.push(pooled);
    return new Upstream({
      name: formatServer(server),
      edns,
      rules: {
        maxErrors: config["mark-down"] ? config["max-errors"] : Number.POSITIVE_INFINITY,
        errorWindow: config["error-window"],
        probe: config.probe,
        probeInterval: config["probe-interval"],
      },
      // RFC 9250 §5.4.
      send: (query) =>
        pooled.ask(server.transport === "quic" ? encodePadded(decodeMessage(query)) : query, 1000 * config.timeout),
      now: () => this.#clock.elapsed(),
      changed: (upstream) => this.#follow(upstream),
    });
  }

  #follow(upstream: Upstream): void {
    if (this.#released) return;
    const subject = { op: `resolver ${this.config.id}` };
    const { name, down, lastError = "" } = upstream;
    if (down) this.#log.warning(subject, `${name} is down: ${lastError.replace(`${name}: `, "")}`);
    else this.#log.notice(subject, `${name} is up again`);
    this.#scheduleProbe(upstream);
  }

  #scheduleProbe(upstream: Upstream): void {
    this.#probes.get(upstream)?.cancel();
    if (!upstream.down || this.#released) return;
    const probe = (): void => void upstream.probe().then(() => this.#scheduleProbe(upstream));
    this.#probes.set(upstream, this.#clock.after(this.config["probe-interval"], probe));
  }
}
