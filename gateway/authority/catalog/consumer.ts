import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { type Member, readMembers } from "../../../engine/catalog/members.ts";
import { assignMembers, type Listings, type Membership } from "../../../engine/catalog/ownership.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { parseName } from "../../../engine/name.ts";
import { InputError, messageOf } from "../../../engine/problem.ts";
import { type ZoneConfig, zoneFromTemplate } from "../../../schema/config/config.ts";
import type { Context } from "../../platform/context.ts";
import type { Log } from "../../platform/log/log.ts";
import { ZoneListCache } from "../../platform/state/zone-list-cache.ts";
import type { ManagedZone, ZoneSource } from "../../zone/managed-zone.ts";
import type { PurgePart, ZoneStorages } from "../../zone/storage.ts";
import { type Declaration, Rank, type ZoneList, type ZoneSet } from "../../zone/zone-set.ts";
import type { ProviderService } from "../provider/service.ts";

export const CATALOGS: ZoneList = { id: "a catalog", rank: Rank.CATALOG };
/** All catalogs share one list, since a zone belongs to one of them at a time. */
export const MEMBERS = "members";
const STORED_STATE = new Set<PurgePart>(["journal", "timers", "kaspdb"]);

type Members = ReadonlyMap<string, Membership>;

export type CatalogContext = Context<{
  zones: ZoneSet;
  sourceOf(config: ZoneConfig): ZoneSource;
  providers: ProviderService;
  storages: ZoneStorages;
}>;

export function memberList(directory: string, log: Log): ZoneListCache<Membership> {
  return new ZoneListCache(join(directory, "members.sqlite"), "the list of catalog members", log);
}

/** Adds, changes and purges zones as the followed catalogs say. */
export class CatalogConsumer {
  readonly #context: CatalogContext;
  readonly #listCache: ZoneListCache<Membership>;
  readonly #read = new WeakMap<Zone, Map<string, Member> | undefined>();
  /** Catalogs that count as empty when they are next followed. */
  readonly #purged = new Set<string>();
  #warnings = new Set<string>();

  constructor(context: CatalogContext) {
    this.#context = context;
    this.#listCache = memberList(context.config.database["catalog-db"], context.log);
  }

  get members(): Members {
    return this.#listCache.of(MEMBERS);
  }

  /** The settings that `catalog` gives a member. */
  memberConfig(name: string, catalog: ZoneConfig): ZoneConfig {
    const { "catalog-template": templates, "catalog-provider": provider, master } = catalog;
    const groups = this.members.get(name)?.groups ?? [];
    const template = templates.find((id) => groups.includes(id)) ?? templates[0];
    const config = zoneFromTemplate(this.#context.config, parseName(name), template);
    return provider !== undefined && config.master.length === 0 ? { ...config, master } : config;
  }

  /** With `whole`, every member is declared again. False if a database could not be reached. */
  async follow(catalogs: readonly ManagedZone[], whole: boolean): Promise<boolean> {
    const { zones } = this.#context;
    const configs = new Map(catalogs.map(({ name, config }) => [name, config]));
    const listings: Listings = new Map(catalogs.map((catalog) => [catalog.name, this.#listingOf(catalog)]));
    const before = new Map(this.members);
    const { members, ended, clashes } = assignMembers(before, listings);
    const warnings = clashes.map(({ zone, catalog }) => `${zone} in ${catalog} is ignored, as another catalog has it`);
    const oldFiles = ended.map((name) => {
      const catalog = configs.get(before.get(name)?.catalog ?? "");
      const config = catalog && this.memberConfig(name, catalog);
      return config && config["zonefile-sync"] >= 0 && !catalog["catalog-provider"] ? config.file : undefined;
    });
    const gone = [...before.keys()].filter((name) => !members.has(name));
    const leaving = new Set([...gone, ...ended]);
    const changed = new Map([...members].filter(([name, now]) => whole || !isDeepStrictEqual(now, before.get(name))));

    await zones.amend(CATALOGS, [], leaving);
    if (ended.length > 0) {
      await this.#replicate(catalogs, listings, new Map([...members].filter(([name]) => !leaving.has(name))), []);
      await this.#purge(ended, oldFiles);
    }
    await this.#listCache.change(MEMBERS, changed, gone);
    await zones.amend(CATALOGS, this.#declarations(changed, configs, warnings), changed.keys());
    const regrouped = whole ? [] : [...changed.keys()].filter((name) => before.has(name));
    const isReplicated = await this.#replicate(catalogs, listings, members, regrouped, warnings);

    for (const warning of new Set(warnings).difference(this.#warnings))
      this.#context.log.warning({ category: "zone" }, warning);
    this.#warnings = new Set(warnings);
    if (listings.values().every((listed) => listed !== undefined)) zones.heardFrom(CATALOGS.id);
    return isReplicated;
  }

  /** The next `follow` drops the catalog's members. Its next version brings them back. */
  purge({ name, contents }: ManagedZone): void {
    this.#purged.add(name);
    if (contents) this.#read.set(contents, new Map());
  }

  close(): Promise<void> {
    return this.#listCache.close();
  }

  #listingOf({ name, contents }: ManagedZone): Map<string, Member> | undefined {
    if (this.#purged.delete(name)) return new Map();
    if (contents === undefined || this.#read.has(contents)) return contents && this.#read.get(contents);
    this.#read.set(contents, undefined);
    try {
      this.#read.set(contents, readMembers(contents));
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.#context.log.error(
        { zone: name },
        `the catalog is broken, so its members stay as they were: ${error.message}`,
      );
    }
    return this.#read.get(contents);
  }

  #declarations(members: Members, catalogs: ReadonlyMap<string, ZoneConfig>, warnings: string[]): Declaration[] {
    const { zones, sourceOf } = this.#context;
    const users = new Map(Array.from(members.size > 0 ? zones : [], ({ name, config }) => [config.file, name]));
    return [...members].flatMap(([name, member]) => {
      const catalog = catalogs.get(member.catalog);
      if (catalog === undefined || catalog["catalog-provider"] !== undefined) return [];
      const config = this.memberConfig(name, catalog);
      const user = users.get(config.file) ?? name;
      users.set(config.file, user);
      // A peer chooses the name, and must not get to write over another zone's file with it.
      if (user === name || config.master.length === 0 || config["zonefile-sync"] < 0)
        return { config, source: sourceOf(config) };
      warnings.push(`${name} in ${member.catalog} is ignored, as ${config.file} is the file of ${user}`);
      return [];
    });
  }

  async #replicate(
    catalogs: readonly ManagedZone[],
    listings: Listings,
    members: Members,
    regrouped: readonly string[],
    warnings: string[] = [],
  ): Promise<boolean> {
    let isDone = true;
    for (const { name: catalog, config } of catalogs) {
      const provider = config["catalog-provider"];
      if (provider === undefined || listings.get(catalog) === undefined) continue;
      const own = [...members].flatMap(([name, member]) => (member.catalog === catalog ? name : []));
      try {
        const taken = await this.#context.providers.replicate(provider, catalog, own, regrouped);
        warnings.push(
          ...taken.map((name) => `${name} is not replicated, as provider ${provider} has its own row for it`),
        );
      } catch (error) {
        warnings.push(`the members of ${catalog} are not replicated yet: ${messageOf(error)}`);
        isDone = false;
      }
    }
    return isDone;
  }

  async #purge(names: readonly string[], files: readonly (string | undefined)[]): Promise<void> {
    const { zones, log } = this.#context;
    const inUse = new Set(Array.from(zones, ({ config }) => config.file));
    for (const [i, name] of names.entries()) {
      // RFC 9432 §5.3: a zone that is served for another reason is not the catalog's to remove.
      if (zones.get(name) !== undefined) continue;
      try {
        await this.#context.storages.purge(name, STORED_STATE, inUse.has(files[i] ?? "") ? undefined : files[i]);
      } catch (error) {
        log.warning({ zone: name }, `not purged: ${messageOf(error)}`);
      }
    }
  }
}
