import { aliasOwners, aliasOwnersAfter, type Owners } from "../../../engine/image/alias-owners.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { canonicalText, type Name, parentName } from "../../../engine/name.ts";
import { Type } from "../../../engine/protocol.ts";
import { JobQueue } from "../../platform/job-queue.ts";
import type { Service } from "../../platform/service.ts";
import type { Commit, ManagedZone } from "../../zone/managed-zone.ts";
import { carryAddresses } from "./addresses.ts";
import type { OwnZone } from "./targets.ts";
import { type AliasContext, ZoneAliases } from "./zone-aliases.ts";

const LOOKUPS_AT_ONCE = 32;
const START_WAIT_SECONDS = 3;

/** Gives each name that has an ALIAS the addresses of its target, as ordinary records. */
export class AliasService implements Service {
  readonly #context: AliasContext;
  readonly #lookups = new JobQueue(() => LOOKUPS_AT_ONCE);
  /** Only the zones that have an ALIAS for us to resolve. */
  readonly #followed = new Map<ManagedZone, ZoneAliases>();
  readonly #found = new WeakMap<Commit, Owners>();
  /** A target may be in one of our own zones, so the first lookups wait until those have been loaded. */
  readonly #zonesLoaded = Promise.withResolvers<void>();
  #areZonesLoaded = false;
  #stopped = false;

  constructor(context: AliasContext) {
    this.#context = context;
  }

  prepare(): void {
    const { zones } = this.#context;
    zones.steps.push({ complete: (commit, next) => this.#complete(commit, next) });
    zones.on("changed", (zone, commit) => {
      if (commit.kind === "upkeep") return;
      const isRetargeted = zone.contents && this.#followed.get(zone)?.isRetargetedIn(zone.contents);
      this.#follow(zone, this.#found.get(commit), commit.previous);
      if (isRetargeted)
        for (const aliases of this.#followed.values()) aliases.lookUpAgain(({ isChained }) => isChained);
    });
    zones.on("reconfigured", (zone, previous) => {
      const { contents, config } = zone;
      const isSameRole =
        config.master.length === previous.master.length && config["dnssec-signing"] === previous["dnssec-signing"];
      if (isSameRole || contents === undefined) return;
      this.#follow(zone, config.master.length > 0 ? undefined : this.#ours(zone, contents, aliasOwners(contents)));
    });
    zones.on("removed", (zone) => this.#follow(zone, undefined));
  }

  loaded(): void {
    this.#areZonesLoaded = true;
    this.#zonesLoaded.resolve();
  }

  /** Resolvers would remember that a name has no address, so the first lookups get a moment before queries do. */
  async start(): Promise<void> {
    if (!this.#areZonesLoaded) return;
    const rounds = [...this.#followed.values()].flatMap(({ firstAddresses }) => firstAddresses ?? []);
    if (rounds.length === 0) return;
    const late = Promise.withResolvers<void>();
    const timer = this.#context.clock.after(START_WAIT_SECONDS, late.resolve);
    await Promise.race([Promise.all(rounds), late.promise]);
    timer.cancel();
  }

  /** There may be a new forwarder. */
  reloaded(): void {
    for (const aliases of this.#followed.values()) aliases.lookUpAgain(({ fault }) => fault !== undefined);
  }

  stop(): void {
    this.#stopped = true;
    for (const aliases of this.#followed.values()) aliases.stop();
  }

  #complete(commit: Commit, next: Zone): Zone {
    const { zone, kind, before, previous } = commit;
    // A secondary serves the addresses that its primary has resolved.
    if (zone.config.master.length > 0 || zone.config.isMirrored || kind === "upkeep") return next;
    const isEdit = before !== undefined && kind === "edit";
    // A derived version shares its pages with the last, unless it was made anew.
    const isStep = isEdit || (kind === "derive" && before?.arena === next.arena);
    const all = before && isStep ? aliasOwnersAfter(this.#followed.get(zone)?.owners, before, next) : aliasOwners(next);
    const owners = this.#ours(zone, next, all);
    if (owners === undefined) return next;
    this.#found.set(commit, owners);
    const completed = previous ? carryAddresses(previous, next, owners.values()) : next;
    if (isEdit && completed !== next) {
      const message = "a name with an ALIAS keeps its addresses; remove the ALIAS to set them by hand";
      this.#context.log.warning({ zone: zone.name, op: "ALIAS" }, message);
    }
    return completed;
  }

  /** Undefined when there are none, or the zone is not ours to change. */
  #ours({ name, config }: ManagedZone, contents: Zone, owners: Owners): Owners | undefined {
    if (owners.size === 0) return undefined;
    if (config["dnssec-signing"] || !contents.rrset(contents.origin, Type.RRSIG, Type.SOA)) return owners;
    const message = "not resolved, as new addresses would break the zone's signatures; turn dnssec-signing on";
    this.#context.log.warning({ zone: name, op: "ALIAS" }, message);
    return undefined;
  }

  #zoneFor(name: Name): OwnZone | undefined {
    const zone = this.#context.zones.get(canonicalText(name));
    if (zone === undefined) return name.length > 1 ? this.#zoneFor(parentName(name)) : undefined;
    return zone.contents && { contents: zone.contents, resolvesAliases: this.#followed.has(zone) };
  }

  #follow(zone: ManagedZone, owners: Owners | undefined, previous?: Zone): void {
    const known = this.#followed.get(zone);
    if (owners === undefined || zone.contents === undefined || this.#stopped) {
      known?.stop();
      this.#followed.delete(zone);
      return;
    }
    const aliases =
      known ??
      new ZoneAliases(this.#context, zone, {
        lookups: this.#lookups,
        mayBegin: this.#zonesLoaded.promise,
        zoneFor: (name) => this.#zoneFor(name),
      });
    this.#followed.set(zone, aliases);
    aliases.follow(zone.contents, owners, previous);
  }
}
