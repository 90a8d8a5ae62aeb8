import { isDeepStrictEqual } from "node:util";
import { Zone } from "../../../engine/image/zone.ts";
import { messageOf } from "../../../engine/problem.ts";
import type { Provider, ZoneConfig } from "../../../schema/config/config.ts";
import type { Timer } from "../../platform/clock.ts";
import type { Context } from "../../platform/context.ts";
import { Queue } from "../../platform/queue.ts";
import type { ZoneListCache } from "../../platform/state/zone-list-cache.ts";
import type { PluginService } from "../../server/plugin/service.ts";
import { IMPORT, ReadOnlyZone } from "../../zone/intent.ts";
import { SourceErrors } from "../../zone/load-failure.ts";
import type { Commit, ManagedZone, ZoneSource } from "../../zone/managed-zone.ts";
import type { Declaration, ZoneList, ZoneSet } from "../../zone/zone-set.ts";
import type { SecondaryService } from "../secondary/service.ts";
import { listedConfig, openProvider } from "./open.ts";
import { Primaries } from "./primaries.ts";
import type { Listing, Poll, Reading, ZoneProvider } from "./provider.ts";
import { SqlProvider } from "./sql/provider.ts";
import { WriteBack } from "./sql/write-back.ts";

/** How soon a file that was changing is looked at again. */
const SECOND_LOOK_SECONDS = 1;
/** How soon a provider with no poll interval is tried again after a fault. */
const RETRY_SECONDS = 10;

export type ProviderContext = Context<{
  zones: ZoneSet;
  /** For a zone whose own records are in a file. */
  sourceOf(config: ZoneConfig): ZoneSource;
  plugins: PluginService;
  secondaries: SecondaryService;
  /** The settings of a zone that is replicated from `catalog`, if that is a catalog that we follow. */
  replicaConfig(name: string, catalog: string): ZoneConfig | undefined;
}>;

/** Polls one provider, declares what it finds, and is the source of those zones. */
export class ProviderPoller implements ZoneSource {
  /** Only for a database. */
  writeBack: WriteBack | undefined;
  readonly #context: ProviderContext;
  readonly #listCache: ZoneListCache<Listing>;
  readonly #primaries: Primaries;
  /** From the last poll, until the zone's load takes it. */
  readonly #readings = new Map<string, Reading>();
  readonly #triedSecondaries = new WeakSet<ManagedZone>();
  #entry: Provider;
  #list: ZoneList;
  #provider: ZoneProvider | undefined;
  #fault: string | undefined;
  #timer: Timer | undefined;
  readonly #queue = new Queue();
  /** The provider counts what it has reported as known, even if the gateway then failed to take it. */
  #needsWholePoll = true;
  #isStopped = false;

  constructor(context: ProviderContext, listCache: ZoneListCache<Listing>, entry: Provider, rank: number) {
    this.#context = context;
    this.#listCache = listCache;
    this.#entry = entry;
    this.#list = { id: `provider ${entry.id}`, rank };
    this.#primaries = new Primaries(context, (primary) => {
      void this.redeclare([...this.#listings.values()].flatMap((one) => (one.primary === primary ? one.name : [])));
    });
  }

  /** Takes the entry as the config now has it, and reads all the zones. */
  configure(entry: Provider, rank: number): Promise<void> {
    return this.#exclusively(async () => {
      if (!isDeepStrictEqual(entry, this.#entry)) await this.#close();
      this.#entry = entry;
      this.#list = { ...this.#list, rank };
      this.#needsWholePoll = true;
      if (!(await this.#poll())) await this.#declare(this.#listings.values(), []);
    });
  }

  /** Resolves once what the poll found is served. */
  poll(): Promise<void> {
    return this.#exclusively(() => this.#poll());
  }

  /** For zones whose settings have changed though their listings have not. */
  redeclare(names: readonly string[]): Promise<void> {
    return this.#exclusively(() =>
      this.#declare(
        names.flatMap((name) => this.#listings.get(name) ?? []),
        [],
      ),
    );
  }

  /** The provider has left the config. */
  async retire(): Promise<void> {
    await this.stop();
    this.#context.zones.heardFrom(this.#list.id);
    await this.#context.zones.declare(this.#list, []);
    await this.#listCache.change(this.#entry.id, new Map(), [...this.#listings.keys()]);
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#timer?.cancel();
    await this.#provider?.close?.();
    await this.#queue.settled();
  }

  async load(zone: ManagedZone, force: boolean): Promise<void> {
    try {
      await (zone.config.master.length > 0 ? this.#loadSecondary(zone) : this.#loadPrimary(zone, force));
    } catch (error) {
      await zone.recall().catch(() => undefined);
      throw error;
    }
  }

  describe(): string {
    return this.#list.id;
  }

  whyReadOnly(): ReadOnlyZone | undefined {
    if (this.writeBack !== undefined) return undefined;
    return new ReadOnlyZone({ cause: `the zone comes from ${this.#list.id}`, fix: "change it there" });
  }

  /** Puts a change that did not come from the provider into it. A throw refuses the change. */
  async store({ zone, kind, before }: Commit, next: Zone): Promise<void> {
    const refusal = kind === "edit" && this.whyReadOnly();
    if (refusal) throw refusal;
    if ((kind !== "edit" && kind !== "recall") || before === undefined || zone.config.master.length > 0) return;
    await this.writeBack?.change(zone, before, next);
    // A reading from before the write would undo it.
    this.#readings.delete(zone.name);
  }

  get #listings(): ReadonlyMap<string, Listing> {
    return this.#listCache.of(this.#entry.id);
  }

  #exclusively(work: () => Promise<unknown>): Promise<void> {
    return this.#queue
      .run(async () => void (this.#isStopped || (await work())))
      .catch((error) => this.#context.log.error({ op: this.#list.id }, messageOf(error)));
  }

  #open(): ZoneProvider {
    const provider = openProvider(this.#entry, this.#context, this.#listings.values());
    this.writeBack = provider instanceof SqlProvider ? new WriteBack(provider, this.#context) : undefined;
    return provider;
  }

  async #close(): Promise<void> {
    await this.#provider?.close?.();
    this.#provider = undefined;
  }

  /** False if the provider could not be had. However it ends, the next poll is planned. */
  async #poll(): Promise<boolean> {
    const { clock, zones } = this.#context;
    const interval = this.#entry["poll-interval"];
    let wait = interval || RETRY_SECONDS;
    this.#timer?.cancel();
    try {
      if (this.#isStopped) return true;
      this.#provider ??= this.#open();
      const poll = await this.#provider.poll(this.#needsWholePoll);
      if (this.#isStopped) return true;
      this.#needsWholePoll = true;
      await this.#take(poll);
      this.#needsWholePoll = false;
      zones.heardFrom(this.#list.id);
      this.#primaries.refresh((primary) => this.#listings.values().some((one) => one.primary === primary));
      this.writeBack?.catchUp();
      wait = poll.unsettled ? SECOND_LOOK_SECONDS : interval;
      return true;
    } catch (error) {
      this.#failed(error);
      return this.#isStopped;
    } finally {
      if (wait > 0 && !this.#isStopped) this.#timer = clock.after(wait, () => void this.poll());
    }
  }

  #failed(error: unknown): void {
    const fault = `not read, and its zones stay as they were: ${messageOf(error)}`;
    if (fault !== this.#fault && !this.#isStopped) this.#context.log.error({ op: this.#list.id }, fault);
    this.#fault = fault;
  }

  async #take({ whole, changed, removed, problems }: Poll): Promise<void> {
    const { log } = this.#context;
    if (this.#fault !== undefined) log.info({ op: this.#list.id }, "read again");
    this.#fault = undefined;
    for (const problem of problems) log.problem({ op: this.#list.id }, problem);
    const listed = new Map(changed.map(({ listing }) => [listing.name, listing]));
    const gone = whole ? [...this.#listings.keys()].filter((name) => !listed.has(name)) : removed;
    for (const name of gone) this.#readings.delete(name);
    for (const { listing, reading } of changed) if (reading) this.#readings.set(listing.name, reading);
    // Until a removal is declared the list keeps the zone, so that the next poll finds it gone again.
    await this.#listCache.change(this.#entry.id, listed, []);
    await this.#declare(listed.values(), gone);
    await this.#listCache.change(this.#entry.id, new Map(), gone);
  }

  #declare(listings: Iterable<Listing>, gone: readonly string[]): Promise<void> {
    const { zones, sourceOf } = this.#context;
    const declarations = Array.from(listings, (listing): Declaration => {
      const config = this.#configOf(listing);
      return { config, source: listing.file ? sourceOf(config) : this };
    });
    return zones.amend(this.#list, declarations, gone);
  }

  #configOf(listing: Listing): ZoneConfig {
    const { config, replicaConfig } = this.#context;
    const own = listedConfig(listing, this.#entry, config);
    if (listing.primary === undefined) return own;
    const replica = replicaConfig(listing.name, listing.primary);
    if (replica) return { ...replica, alias: own.alias };
    return { ...own, master: [this.#primaries.remoteFor(listing.primary, config)] };
  }

  async #read({ name }: ManagedZone, force: boolean): Promise<Reading | undefined> {
    const polled = this.#readings.get(name);
    this.#readings.delete(name);
    const reading =
      (force ? undefined : polled) ?? (force || !this.#fault ? await this.#provider?.read?.(name) : undefined);
    for (const problem of reading?.problems ?? []) this.#context.log.problem({ zone: name }, problem);
    return reading;
  }

  async #loadPrimary(zone: ManagedZone, force: boolean): Promise<void> {
    let given: { serial: number; autoSerial: boolean } | undefined;
    const loaded = await zone.commit({
      ...IMPORT,
      make: async (current, commit) => {
        const { previous } = commit;
        const reading = await this.#read(zone, force);
        if (reading === undefined && current !== undefined) return undefined;
        if (reading === undefined && previous !== undefined) return previous;
        if (reading?.contents === undefined) {
          const fault = reading ? "has it with errors" : "cannot be read";
          throw new SourceErrors(`${this.#list.id} ${fault}`, reading?.problems ?? []);
        }
        const contents = Zone.fromShared(reading.contents);
        given = { serial: contents.serial, autoSerial: reading.autoSerial };
        // A source that is raised to a serial which the server has reached by itself has not left its serial alone.
        if (!reading.autoSerial && zone.sourceSerial === contents.serial) commit.serial = "keep";
        return contents;
      },
    });
    if (loaded === undefined) return;
    this.#context.log.info(
      { zone: zone.name },
      `loaded, serial ${loaded.serial}, ${loaded.layout.recordCount} records`,
    );
    if (given?.autoSerial && given.serial !== loaded.serial) await this.writeBack?.serial(zone, loaded.serial);
  }

  /** Only once: after that the zone changes, and comes back from expiry, by transfers. */
  async #loadSecondary(zone: ManagedZone): Promise<void> {
    const isFirst = !this.#triedSecondaries.has(zone) && zone.contents === undefined;
    this.#triedSecondaries.add(zone);
    let isFromRows = false;
    const make = async (_: unknown, { previous }: Commit): Promise<Zone | undefined> => {
      const contents = previous ? undefined : (await this.#read(zone, false))?.contents;
      isFromRows = contents !== undefined;
      return contents ? Zone.fromShared(contents) : previous;
    };
    if (isFirst) await zone.commit({ ...IMPORT, make });
    this.#readings.delete(zone.name);
    // The rows have no place for the SOA's own primary name. A failure is logged by the transfer.
    if (isFromRows) this.#context.secondaries.retransfer(zone).catch(() => {});
  }
}
