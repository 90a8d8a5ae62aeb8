import { join } from "node:path";
import type { Zone } from "../../../engine/image/zone.ts";
import { InputError, messageOf } from "../../../engine/problem.ts";
import { Queue } from "../../platform/queue.ts";
import type { Service } from "../../platform/service.ts";
import { ZoneListCache } from "../../platform/state/zone-list-cache.ts";
import type { Commit, ManagedZone } from "../../zone/managed-zone.ts";
import { Rank } from "../../zone/zone-set.ts";
import { ZoneClones } from "./clones.ts";
import type { ProviderContext, ProviderPoller } from "./poller.ts";
import type { Listing } from "./provider.ts";

/** The zones that the config does not list: those of its providers, and the aliases of any zone. */
export class ProviderService implements Service {
  readonly #context: ProviderContext;
  readonly #aliases: ZoneClones;
  readonly #listCache: ZoneListCache<Listing>;
  readonly #pollers = new Map<string, ProviderPoller>();
  readonly #declaring = new Queue();
  #isStopped = false;

  constructor(context: ProviderContext) {
    this.#context = context;
    this.#aliases = new ZoneClones(context);
    const path = join(context.config.database["provider-db"], "providers.sqlite");
    this.#listCache = new ZoneListCache(path, "the list of the providers' zones", context.log);
  }

  /** Resolves once the zones of the config's providers are declared, or recalled, and their aliases too. */
  get declared(): Promise<void> {
    return this.#declaring.settled().then(() => this.#aliases.settled());
  }

  prepare(): void {
    const { zones, secondaries, config } = this.#context;
    // A list that cannot be read ends the start here, with the reason.
    for (const id of config.provider.keys()) this.#listCache.of(id);
    this.#aliases.watch();
    zones.steps.push({ store: (commit, next) => this.#store(commit, next) });
    zones.on("changed", (zone, { remote }) => remote && this.#pollerOf(zone)?.writeBack?.noteTransfer(zone));
    secondaries.on("refreshed", (zone) => {
      this.#aliases.followExpiry(zone);
      void this.#pollerOf(zone)?.writeBack?.copy(zone);
    });
  }

  declare(): Promise<void> {
    const { config, zones } = this.#context;
    for (const { id, type } of config.provider.values()) {
      if (type !== "edge" && !this.#pollers.has(id)) zones.awaited.add(`provider ${id}`);
    }
    return this.#declaring.run(() => this.#followConfig());
  }

  async start(): Promise<void> {
    const { config, zones } = this.#context;
    if (!config.server["async-start"]) await this.#aliases.settled();
    if (!config.server["require-zones"]) return;
    await this.#declaring.settled();
    await Promise.all(Array.from(zones, (zone) => zone.firstLoad));
    if ([...zones].some((zone) => zone.contents !== undefined || zone.config.master.length > 0)) return;
    throw new InputError({
      cause: "there is no zone to serve",
      fix: "add or mend one, or turn server.require-zones off",
    });
  }

  reloaded(): Promise<void> {
    return this.#aliases.settled();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await Promise.all(this.#pollers.values().map((poller) => poller.stop()));
    await this.#aliases.settled();
    await this.#listCache.close();
  }

  /**
   * Makes a database's replicas of `catalog` those of `members`, and returns the members that it has other rows for.
   * The `regrouped` ones take their settings anew.
   */
  async replicate(id: string, catalog: string, members: string[], regrouped: readonly string[]): Promise<string[]> {
    const poller = this.#pollers.get(id);
    if (poller?.writeBack === undefined) throw new Error(`provider ${id} is not open`);
    const taken = await poller.writeBack.replicate(catalog, members);
    await poller.poll();
    await poller.redeclare(regrouped);
    return taken;
  }

  async #followConfig(): Promise<void> {
    const { provider: entries } = this.#context.config;
    if (entries.values().some(({ type }) => type !== "edge")) {
      const { ProviderPoller } = await import("./poller.ts");
      if (this.#isStopped) return;
      const reads = entries.values().map((entry, place) => {
        if (entry.type === "edge") return undefined;
        const rank = Rank.PROVIDER + place;
        const poller = this.#pollers.get(entry.id) ?? new ProviderPoller(this.#context, this.#listCache, entry, rank);
        this.#pollers.set(entry.id, poller);
        return poller.configure(entry, rank);
      });
      await Promise.all(reads);
    }
    // Only now, so that a zone that moves to another provider is served throughout.
    for (const [id, poller] of this.#pollers) {
      if (entries.has(id) && entries.get(id)?.type !== "edge") continue;
      this.#pollers.delete(id);
      await poller.retire().catch((error) => this.#context.log.error({ op: `provider ${id}` }, messageOf(error)));
    }
  }

  #pollerOf({ source }: ManagedZone): ProviderPoller | undefined {
    return this.#pollers.values().find((poller) => poller === source);
  }

  #store(commit: Commit, next: Zone): Promise<void> | undefined {
    const refusal = commit.kind === "edit" && this.#aliases.whyReadOnly(commit.zone);
    if (refusal) throw refusal;
    return this.#pollerOf(commit.zone)?.store(commit, next);
  }
}
