import { SIGNER_TYPES } from "../../../../engine/dnssec/rrsets.ts";
import type { Zone } from "../../../../engine/image/zone.ts";
import { messageOf } from "../../../../engine/problem.ts";
import { Type } from "../../../../engine/protocol.ts";
import type { ZoneConfig } from "../../../../schema/config/config.ts";
import type { Context } from "../../../platform/context.ts";
import type { ManagedZone } from "../../../zone/managed-zone.ts";
import type { ZoneSet } from "../../../zone/zone-set.ts";
import type { SqlProvider } from "./provider.ts";

/** All that the gateway writes to a provider's database. */
export class WriteBack {
  readonly #database: SqlProvider;
  readonly #context: Context<{ zones: ZoneSet }>;
  /** Secondaries with a transfer that the rows lack. */
  readonly #transferred = new WeakSet<ManagedZone>();
  /** Secondaries whose last write failed. */
  readonly #owed = new Set<ManagedZone>();

  constructor(database: SqlProvider, context: Context<{ zones: ZoneSet }>) {
    this.#database = database;
    this.#context = context;
  }

  change({ name, config }: ManagedZone, before: Zone, after: Zone): Promise<void> {
    return this.#database.call("writeChange", name, before.share(), after.share(), maintainedTypes(config));
  }

  /** The journal has the serial too, so a failure loses nothing. */
  serial(zone: ManagedZone, serial: number): Promise<void> {
    return this.#database.call("writeSerial", zone.name, serial).catch((error) => this.#warn(zone, error));
  }

  replicate(catalog: string, members: readonly string[]): Promise<string[]> {
    return this.#database.call("replicate", catalog, members);
  }

  noteTransfer(zone: ManagedZone): void {
    this.#transferred.add(zone);
  }

  /** A primary has vouched for the secondary. */
  async copy(zone: ManagedZone): Promise<void> {
    const { name, contents, config, primarySerial } = zone;
    const wasOwed = this.#owed.delete(zone);
    if (contents === undefined || !this.#context.zones.has(zone)) return;
    const isNew = this.#transferred.delete(zone);
    const serial = primarySerial ?? contents.serial;
    try {
      await this.#database.call("writeCopy", name, contents.share(), serial, maintainedTypes(config), isNew);
    } catch (error) {
      if (isNew) this.#transferred.add(zone);
      this.#owed.add(zone);
      if (!wasOwed) this.#warn(zone, error);
    }
  }

  /** The database has answered a poll. */
  catchUp(): void {
    for (const zone of [...this.#owed]) void this.copy(zone);
  }

  #warn({ name }: ManagedZone, error: unknown): void {
    this.#context.log.throttled("warning", { zone: name }, `not written to the database: ${messageOf(error)}`);
  }
}

/** What the gateway itself keeps up stays out of the tables. */
function maintainedTypes(config: ZoneConfig): number[] {
  return [
    ...(config["dnssec-signing"] ? SIGNER_TYPES : []),
    ...(config["zonemd-generate"] === "none" ? [] : [Type.ZONEMD]),
  ];
}
