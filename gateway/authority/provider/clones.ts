import { Zone } from "../../../engine/image/zone.ts";
import { canonicalText } from "../../../engine/name.ts";
import { messageOf } from "../../../engine/problem.ts";
import type { Context } from "../../platform/context.ts";
import { moduleUrl } from "../../platform/threads/module-url.ts";
import { DERIVED, ReadOnlyZone } from "../../zone/intent.ts";
import type { ManagedZone, ZoneSource } from "../../zone/managed-zone.ts";
import { type Declaration, Rank, type ZoneList, type ZoneSet } from "../../zone/zone-set.ts";
import { aliasConfig, job } from "./clone-job.ts";

const CLONES: ZoneList = { id: "an alias", rank: Rank.ALIAS };
/** Below this, copying takes less time than starting a thread to do it. */
const LARGE_ZONE_RECORDS = 2000;

interface Alias extends Declaration {
  readonly original: ManagedZone;
  readonly originalConfig: ManagedZone["config"];
}

/** Serves each zone's records under the names in its `alias` list, as zones of their own. */
export class ZoneClones implements ZoneSource {
  readonly #context: Context<{ zones: ZoneSet }>;
  readonly #originals = new Set<ManagedZone>();
  #aliases = new Map<string, Alias>();
  #isStale = false;
  readonly #work = new Set<Promise<void>>();

  constructor(context: Context<{ zones: ZoneSet }>) {
    this.#context = context;
  }

  watch(): void {
    const { zones } = this.#context;
    const note = (zone: ManagedZone): void => this.#note(zone);
    zones.on("added", note).on("reconfigured", note).on("removed", note);
    zones.on("changed", (zone) => {
      for (const alias of this.#aliasesOf(zone)) this.#track(alias.reload());
    });
  }

  /** A secondary's aliases are good for as long as it is. */
  followExpiry(original: ManagedZone): void {
    for (const alias of this.#aliasesOf(original)) alias.expiresAt = original.expiresAt;
  }

  originalOf(zone: ManagedZone): ManagedZone | undefined {
    return zone.source === this ? this.#aliases.get(zone.name)?.original : undefined;
  }

  /** Resolves once the aliases have followed all changes so far. */
  async settled(): Promise<void> {
    while (this.#work.size > 0) await Promise.all(this.#work);
  }

  describe(zone: ManagedZone): string {
    return `zone ${this.originalOf(zone)?.name}`;
  }

  whyReadOnly(zone: ManagedZone): ReadOnlyZone | undefined {
    const original = this.originalOf(zone);
    return original && new ReadOnlyZone({ cause: `the zone is an alias of ${original.name}`, fix: "change that zone" });
  }

  async load(zone: ManagedZone): Promise<void> {
    const original = this.originalOf(zone);
    zone.expiresAt = original?.expiresAt;
    if (original?.contents === undefined) return zone.withdraw();
    const make = async (): Promise<Zone | undefined> => {
      const { contents } = original;
      if (contents === undefined) return undefined;
      const args: Parameters<typeof job> = [contents.share(), zone.origin];
      if (contents.layout.recordCount < LARGE_ZONE_RECORDS) return Zone.fromShared(job(...args));
      const module = moduleUrl("./clone-job", import.meta.url);
      return Zone.fromShared(await this.#context.background.run<typeof job>(module, ...args));
    };
    const loaded = await zone.commit({ ...DERIVED, make });
    if (loaded) this.#context.log.info({ zone: zone.name }, `alias of ${original.name}, serial ${loaded.serial}`);
  }

  #aliasesOf(original: ManagedZone): ManagedZone[] {
    const zones = original.config.alias.flatMap((name) => this.#context.zones.get(canonicalText(name)) ?? []);
    return zones.filter((zone) => this.originalOf(zone) === original);
  }

  #note(zone: ManagedZone): void {
    const hasAliases = zone.config.alias.length > 0 && this.#context.zones.has(zone);
    if (hasAliases) this.#originals.add(zone);
    else if (!this.#originals.delete(zone)) return;
    if (this.#isStale) return;
    this.#isStale = true;
    // Not from inside the declaration that is under way, and once for all its zones.
    this.#track(Promise.resolve().then(() => this.#declare()));
  }

  #declare(): Promise<void> {
    const aliases = new Map<string, Alias>();
    for (const original of this.#originals) {
      for (const domain of original.config.alias) {
        const name = canonicalText(domain);
        const [rival, old] = [aliases.get(name)?.original, this.#aliases.get(name)];
        if (rival !== undefined) {
          const message = `${rival.name} and ${original.name} both have this alias, and the first is used; remove one`;
          if (rival !== original) this.#context.log.warning({ zone: name }, message);
        } else if (old?.original === original && old.originalConfig === original.config) {
          aliases.set(name, old);
        } else {
          const config = aliasConfig(original.config, domain);
          aliases.set(name, { config, source: this, original, originalConfig: original.config });
        }
      }
    }
    this.#isStale = false;
    this.#aliases = aliases;
    return this.#context.zones.declare(CLONES, aliases.values());
  }

  #track(work: Promise<void>): void {
    const tracked = work
      .catch((error) => this.#context.log.error({ op: CLONES.id }, messageOf(error)))
      .finally(() => this.#work.delete(tracked));
    this.#work.add(tracked);
  }
}
