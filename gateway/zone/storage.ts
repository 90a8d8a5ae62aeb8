import type { Log } from "../platform/log/log.ts";
import type { ManagedZone } from "./managed-zone.ts";

/** "expire" is the version being served, and "kaspdb" the keys. */
export type PurgePart = "expire" | "zonefile" | "journal" | "timers" | "kaspdb" | "catalog";
export type PurgeParts = ReadonlySet<PurgePart>;

/** In the order of a backup. Timers older than the contents only bring a refresh forward; newer keys only finish a step. */
const HOLDINGS = ["timers", "contents", "keys"] as const;
/** A zone's text and its stored copy go together, as "contents". A catalog's members follow from it. */
export type Holding = (typeof HOLDINGS)[number];

/** Whoever stores something for a zone. */
export interface ZoneStorage {
  readonly holds?: Holding;
  /** The zone need not be served. `zoneFile` is the path of a file to delete. */
  purge(name: string, parts: PurgeParts, zoneFile?: string): void | Promise<void>;
  /** For all the zones that are no longer declared. */
  purgeOrphans(parts: PurgeParts): void | Promise<void>;
  backup?(zones: readonly ManagedZone[], directory: string): Promise<void>;
  restore?(zones: readonly ManagedZone[], directory: string): void | Promise<void>;
}

export class ZoneStorages {
  readonly all: ZoneStorage[] = [];
  readonly #log: Log;

  constructor(log: Log) {
    this.#log = log;
  }

  async purge(name: string, parts: PurgeParts, zoneFile?: string): Promise<void> {
    for (const storage of this.all) await storage.purge(name, parts, zoneFile);
    this.#log.notice({ zone: name }, `purged: ${[...parts].join(", ")}`);
  }

  async purgeOrphans(parts: PurgeParts): Promise<void> {
    for (const storage of this.all) await storage.purgeOrphans(parts);
  }

  async backup(zones: readonly ManagedZone[], directory: string, wanted: readonly Holding[]): Promise<void> {
    for (const storage of this.#holding(wanted)) await storage.backup?.(zones, directory);
  }

  /** Keys first, or the contents would be signed with new ones. */
  async restore(zones: readonly ManagedZone[], directory: string, wanted: readonly Holding[]): Promise<void> {
    for (const storage of this.#holding(wanted).reverse()) await storage.restore?.(zones, directory);
  }

  #holding(wanted: readonly Holding[]): ZoneStorage[] {
    return HOLDINGS.flatMap((holding) => this.all.filter(({ holds }) => holds === holding && wanted.includes(holding)));
  }
}
