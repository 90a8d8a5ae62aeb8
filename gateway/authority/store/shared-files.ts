import { realpathSync } from "node:fs";
import { InputError } from "../../../engine/problem.ts";
import { isDerived } from "../../../schema/config/options/derived.ts";
import { statsOf } from "../../platform/files/read.ts";
import type { ManagedZone, ZoneSource } from "../../zone/managed-zone.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";

/** Writing the file would put this zone's records in the place of another's. */
export class SharedFile extends InputError {}

/** Knows which zones read one file, by its name, a link or `$INCLUDE`. It looks at the disk only when it is asked. */
export class SharedFiles {
  readonly #zones: ZoneSet;
  readonly #files: ZoneSource;
  readonly #users = new Map<string, ManagedZone[]>();
  readonly #identities = new Map<ManagedZone, string[]>();
  /** Undefined until the first question. */
  #outdated: Set<ManagedZone> | undefined;

  constructor(zones: ZoneSet, files: ZoneSource) {
    this.#zones = zones;
    this.#files = files;
    for (const event of ["added", "reconfigured", "loaded", "loadFailed", "removed"] as const) {
      zones.on(event, (zone: ManagedZone) => this.#outdated?.add(zone));
    }
  }

  otherUserOf(zone: ManagedZone): ManagedZone | undefined {
    for (const outdated of this.#outdated ?? this.#zones) this.#index(outdated);
    this.#outdated = new Set();
    for (const identity of identitiesOf(zone.config.file)) {
      const other = this.#users.get(identity)?.find((user) => user !== zone);
      if (other) return other;
    }
    return undefined;
  }

  demandSoleUse(zone: ManagedZone): void {
    const other = this.otherUserOf(zone);
    if (other === undefined) return;
    throw new SharedFile({
      cause: `${zone.config.file} is also the file of ${other.name}`,
      fix: 'give each zone its own, or set "zonefile-sync: -1" and leave the changes in the journal',
    });
  }

  #index(zone: ManagedZone): void {
    for (const identity of this.#identities.get(zone) ?? []) {
      const users = this.#users.get(identity) ?? [];
      users.splice(users.indexOf(zone), 1);
      if (users.length === 0) this.#users.delete(identity);
    }
    this.#identities.delete(zone);
    const readsFile = zone.source === this.#files || (isDerived(zone.config) && zone.config.master.length === 0);
    if (!this.#zones.has(zone) || !readsFile) return;
    const identities = [...new Set([zone.config.file, ...zone.files.slice(1)].flatMap(identitiesOf))];
    this.#identities.set(zone, identities);
    for (const identity of identities) {
      if (!this.#users.get(identity)?.push(zone)) this.#users.set(identity, [zone]);
    }
  }
}

function identitiesOf(path: string): string[] {
  const stats = statsOf(path);
  if (stats === undefined) return [path];
  return [path, realpathSync.native(path), ...(stats.nlink > 1 ? [`${stats.dev}:${stats.ino}`] : [])];
}
