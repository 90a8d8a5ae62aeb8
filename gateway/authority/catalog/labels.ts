import { hash } from "node:crypto";
import { join } from "node:path";
import type { Context } from "../../platform/context.ts";
import { ZoneListCache } from "../../platform/state/zone-list-cache.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";

const LIST = "labels";

/** The labels of new members. A purged zone gets another, so that secondaries start it afresh too (RFC 9432 §5.4). */
export class Labels {
  readonly #context: Context<{ zones: ZoneSet }>;
  /** The zones that were purged, or were dropped and so may yet be purged as orphans. */
  readonly #listCache: ZoneListCache<{ purgedAt?: number }>;

  constructor(context: Context<{ zones: ZoneSet }>) {
    this.#context = context;
    const path = join(context.config.database["catalog-db"], "labels.sqlite");
    this.#listCache = new ZoneListCache(path, "the list of former catalog members", context.log);
  }

  of(name: string): string {
    const purgedAt = this.#listCache.of(LIST).get(name)?.purgedAt;
    return hash("sha256", purgedAt === undefined ? name : `${name} ${purgedAt}`).slice(0, 20);
  }

  noteDropped(names: readonly string[]): void {
    const known = this.#listCache.of(LIST);
    void this.#listCache.change(LIST, new Map(names.map((name) => [name, known.get(name) ?? {}])), []);
  }

  /** Of the zone or, with no name, of every former member that is no longer served. */
  purge(name?: string): void {
    const { zones, clock } = this.#context;
    const known = this.#listCache.of(LIST);
    const names = name === undefined ? [...known.keys()].filter((former) => !zones.get(former)) : [name];
    const timeFor = (zone: string): number => Math.max(Math.floor(clock.now()), (known.get(zone)?.purgedAt ?? 0) + 1);
    void this.#listCache.change(LIST, new Map(names.map((zone) => [zone, { purgedAt: timeFor(zone) }])), []);
  }

  close(): Promise<void> {
    return this.#listCache.close();
  }
}
