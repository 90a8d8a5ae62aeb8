import { isDeepStrictEqual } from "node:util";
import { rootPage } from "../../../engine/image/export.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { parseName } from "../../../engine/name.ts";
import { isLaterSerial } from "../../../engine/serial.ts";
import { type Config, type Provider, type ZoneConfig, zoneFromTemplate } from "../../../schema/config/config.ts";
import { pageId } from "../../client/edge/page-id.ts";
import type { Context } from "../../platform/context.ts";
import { UnusableModules } from "../../server/module/published.ts";
import type { ModuleService } from "../../server/module/service.ts";
import type { Snapshots } from "../../server/serve/snapshots.ts";
import { type Intent, ReadOnlyZone } from "../../zone/intent.ts";
import type { Commit, ManagedZone, ZoneSource } from "../../zone/managed-zone.ts";
import type { ZoneStorage } from "../../zone/storage.ts";
import type { ZoneList, ZoneSet } from "../../zone/zone-set.ts";
import { bounded } from "../secondary/timers.ts";
import type { Listing } from "./state.ts";

/** The serial is the edge's. A frozen zone is left out beforehand, so that it holds up no other. */
const MIRRORED: Intent = { kind: "import", serial: "primary", whenFrozen: "run" };

export type MirrorContext = Context<{
  zones: ZoneSet;
  snapshots: Snapshots;
  modules: ModuleService;
  store: ZoneStorage;
}>;

/** The newest records that the mirror has of a zone, served or not. */
export interface Copy {
  readonly root: string;
  contents: Zone;
}

/** The zones of one mirror in the gateway's zone set: it declares them, commits their copies and expires them. */
export class MirroredZones implements ZoneSource {
  readonly copies = new Map<string, Copy>();
  /** While the edge is not heard from: when it last was, in Unix seconds. */
  silentSince: number | undefined;
  readonly #context: MirrorContext;
  readonly #poll: (insists: boolean) => Promise<void>;
  /** What each zone was last loaded by. */
  readonly #applied = new WeakMap<ManagedZone, Listing>();
  #listings = new Map<string, Listing>();

  /** `poll` is for an operator's reload of a zone. */
  constructor(context: MirrorContext, poll: (insists: boolean) => Promise<void>) {
    this.#context = context;
    this.#poll = poll;
  }

  /** Declares the zones that are new, or else `all`, and removes those that have gone. */
  async declare(list: ZoneList, entry: Provider, listings: readonly Listing[], all = false): Promise<string[]> {
    const { zones, snapshots, config } = this.#context;
    const before = this.#listings;
    const { served = [], withheld = [] } = Object.groupBy(listings, (one) => (one.withheld ? "withheld" : "served"));
    const unlessSame = (listing: Listing): Listing => {
      const old = before.get(listing.name);
      return old && isDeepStrictEqual(old, listing) ? old : listing;
    };
    this.#listings = new Map(served.map((listing) => [listing.name, unlessSame(listing)]));
    const gone = [...before.keys()].filter((name) => !this.#listings.has(name));
    for (const name of this.copies.keys()) if (!this.#listings.get(name)?.root) this.copies.delete(name);
    snapshots.withhold(
      list.id,
      withheld.map(({ name }) => name),
    );
    const declared = served.filter(({ name }) => all || !before.has(name));
    await zones.amend(
      list,
      declared.map(({ name }) => ({ config: mirroredConfig(name, entry, config), source: this })),
      gone,
    );
    return gone;
  }

  /** Serves every copy that is not served yet. Resolves with the failures, by zone name. */
  async catchUp(): Promise<Map<string, unknown>> {
    const failures = new Map<string, unknown>();
    const behind = this.#own().filter((zone) => !zone.frozen && this.#isBehind(zone));
    await Promise.all(behind.map((zone) => zone.load(false).catch((error) => failures.set(zone.name, error))));
    return failures;
  }

  /** Stops serving the zones whose time is up, and returns when that of the next one is. */
  expire(): number | undefined {
    let next = Infinity;
    for (const zone of this.#own()) {
      zone.expiresAt = this.#expiryOf(zone, zone.contents ?? this.copies.get(zone.name)?.contents);
      if (zone.contents === undefined || zone.expiresAt === undefined) continue;
      if (zone.expiresAt > this.#context.clock.now()) next = Math.min(next, zone.expiresAt);
      else {
        this.#context.log.error({ zone: zone.name }, "expired, and is answered with SERVFAIL until the edge renews it");
        zone.expire();
      }
    }
    return next === Infinity ? undefined : next;
  }

  describe(): string {
    return "a mirror of the edge";
  }

  whyReadOnly(): ReadOnlyZone {
    return new ReadOnlyZone({ cause: "the zone is mirrored from the edge", fix: "change it where it is published" });
  }

  async load(zone: ManagedZone, force: boolean, evenIfOlder = false): Promise<void> {
    if (force) await this.#poll(evenIfOlder);
    const listing = this.#listings.get(zone.name);
    if (listing === undefined) return;
    try {
      await this.#serve(zone, listing);
    } catch (error) {
      // Without its modules the zone would give wrong answers.
      if (error instanceof UnusableModules) await zone.withdraw();
      throw error;
    }
    this.#applied.set(zone, listing);
  }

  async #serve(zone: ManagedZone, listing: Listing): Promise<void> {
    if (listing.root === undefined) return zone.withdraw();
    let copy = this.copies.get(zone.name);
    const before = zone.contents;
    const attachModules = this.#context.modules.published.prepare(zone, listing.modules);
    const next = await zone.commit({
      ...MIRRORED,
      isChecked: copy === undefined,
      make: (_, commit) => {
        if (zone.source !== this) return undefined;
        copy = this.copies.get(zone.name) ?? this.#recall(commit);
        return this.#hasExpired(zone, copy?.contents) ? undefined : copy?.contents;
      },
      passed: async () => (zone.source === this ? attachModules() : undefined),
    });
    if (zone.source !== this) return;
    // The commit has indexed it, and the next version builds on that.
    if (copy && zone.contents && !this.#hasExpired(zone, copy.contents)) copy.contents = zone.contents;
    if (next) this.#report(zone, before, next);
  }

  /** What the journal has, or the zone's last source has left. */
  #recall({ zone, previous }: Commit): Copy | undefined {
    const copy = previous && { root: pageId(rootPage(previous)), contents: previous };
    if (copy) this.copies.set(zone.name, copy);
    return copy;
  }

  #report({ name }: ManagedZone, before: Zone | undefined, { serial, layout }: Zone): void {
    const { log } = this.#context;
    log.info({ zone: name }, `loaded, serial ${serial}, ${layout.recordCount} records`);
    if (before === undefined || isLaterSerial(serial, before.serial)) return;
    const news = serial === before.serial ? `other records under serial ${serial}` : `the lower serial ${serial}`;
    const fix = `publish a serial above ${before.serial}, or make them transfer again`;
    log.warning({ zone: name }, `the edge now has ${news}, which secondaries will not follow; ${fix}`);
  }

  #own(): ManagedZone[] {
    const zones = Array.from(this.#listings.keys(), (name) => this.#context.zones.get(name));
    return zones.filter((zone): zone is ManagedZone => zone?.source === this);
  }

  #isBehind(zone: ManagedZone): boolean {
    const contents = this.copies.get(zone.name)?.contents;
    if (this.#applied.get(zone) !== this.#listings.get(zone.name)) return true;
    return contents !== undefined && contents !== zone.contents && !this.#hasExpired(zone, contents);
  }

  #hasExpired(zone: ManagedZone, contents: Zone | undefined): boolean {
    return (this.#expiryOf(zone, contents) ?? Infinity) <= this.#context.clock.now();
  }

  /** RFC 1034 §4.3.5: a copy is good for the SOA's EXPIRE after it was last checked. The edge's may run out sooner. */
  #expiryOf({ name, config }: ManagedZone, contents: Zone | undefined): number | undefined {
    const atEdge = this.#listings.get(name)?.expiresAt;
    if (this.silentSince === undefined || contents === undefined) return atEdge;
    return Math.min(atEdge ?? Infinity, this.silentSince + bounded(contents.soa.expire, "expire", config));
  }
}

/** The template's settings, but for those that would change the records or give them another source. */
function mirroredConfig(name: string, { template }: Provider, config: Config): ZoneConfig {
  const shared = zoneFromTemplate(config, parseName(name), template);
  return {
    ...shared,
    isMirrored: true,
    master: [],
    "dnssec-signing": false,
    "zonemd-generate": "none",
    // The publisher has judged the zone, perhaps leniently.
    "semantic-checks": "soft",
    "journal-content": "all",
  };
}
