import { join } from "node:path";
import type { Zone } from "../../../engine/image/zone.ts";
import { InputError, messageOf } from "../../../engine/problem.ts";
import { Queue } from "../../platform/queue.ts";
import type { Service } from "../../platform/service.ts";
import { Roster } from "../../platform/state/roster.ts";
import { ReadOnlyZone } from "../../zone/intent.ts";
import type { Commit, ManagedZone } from "../../zone/managed-zone.ts";
import { Rank } from "../../zone/zone-set.ts";
import { AliasZones } from "./aliases.ts";
import type { Feed, ProviderContext } from "./feed.ts";
import type { Listing } from "./provider.ts";

/** The zones that the config does not list: those of its providers, and the aliases of any zone. */
export class ProviderService implements Service {
  readonly #context: ProviderContext;
  readonly #aliases: AliasZones;
  readonly #roster: Roster<Listing>;
  readonly #feeds = new Map<string, Feed>();
  readonly #declaring = new Queue();
  #isStopped = false;

  constructor(context: ProviderContext) {
    this.#context = context;
    this.#aliases = new AliasZones(context);
    const path = join(context.config.database["provider-db"], "providers.sqlite");
    this.#roster = new Roster(path, "the list of the providers' zones", context.log);
  }

  /** Resolves once the zones of the config's providers are declared, or recalled, and their aliases too. */
  get declared(): Promise<void> {
    return this.#declaring.settled().then(() => this.#aliases.settled());
  }

  prepare(): void {
    const { zones, secondaries, config } = this.#context;
    // A list that cannot be read ends the start here, with the reason.
    for (const id of config.provider.keys()) this.#roster.of(id);
    this.#aliases.watch();
    zones.steps.push({ store: (commit, next) => this.#store(commit, next) });
    zones.on("changed", (zone, { remote }) => remote && this.#feedOf(zone)?.writeBack?.noteTransfer(zone));
    secondaries.on("refreshed", (zone) => {
      this.#aliases.followExpiry(zone);
      void this.#feedOf(zone)?.writeBack?.copy(zone);
    });
  }

  declare(): Promise<void> {
    const { config, zones } = this.#context;
    for (const id of config.provider.keys()) if (!this.#feeds.has(id)) zones.awaited.add(`provider ${id}`);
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
    await Promise.all(this.#feeds.values().map((feed) => feed.stop()));
    await this.#aliases.settled();
    await this.#roster.close();
  }

  /** Polls every provider now. Resolves once what they hold is served. */
  async poll(): Promise<void> {
    await Promise.all(this.#feeds.values().map((feed) => feed.poll()));
    await this.#aliases.settled();
  }

  /**
   * Makes a database's replicas of `catalog` those of `members`, and returns the members that it has other rows for.
   * The `regrouped` ones take their settings anew.
   */
  async replicate(id: string, catalog: string, members: string[], regrouped: readonly string[]): Promise<string[]> {
    const feed = this.#feeds.get(id);
    if (feed?.writeBack === undefined) throw new Error(`provider ${id} is not open`);
    const taken = await feed.writeBack.replicate(catalog, members);
    await feed.poll();
    await feed.redeclare(regrouped);
    return taken;
  }

  async #followConfig(): Promise<void> {
    const { provider: entries } = this.#context.config;
    if (entries.size > 0) {
      const { Feed } = await import("./feed.ts");
      if (this.#isStopped) return;
      const reads = entries.values().map((entry, place) => {
        const rank = Rank.PROVIDER + place;
        const feed = this.#feeds.get(entry.id) ?? new Feed(this.#context, this.#roster, entry, rank);
        this.#feeds.set(entry.id, feed);
        return feed.configure(entry, rank);
      });
      await Promise.all(reads);
    }
    // Only now, so that a zone that moves to another provider is served throughout.
    for (const [id, feed] of this.#feeds) {
      if (entries.has(id)) continue;
      this.#feeds.delete(id);
      await feed.retire().catch((error) => this.#context.log.error({ op: `provider ${id}` }, messageOf(error)));
    }
  }

  #feedOf({ source }: ManagedZone): Feed | undefined {
    return this.#feeds.values().find((feed) => feed === source);
  }

  #store(commit: Commit, next: Zone): Promise<void> | undefined {
    const original = this.#aliases.originalOf(commit.zone);
    if (original && commit.kind === "edit") {
      throw new ReadOnlyZone({ cause: `the zone is an alias of ${original.name}`, fix: "change that zone" });
    }
    return this.#feedOf(commit.zone)?.store(commit, next);
  }
}
