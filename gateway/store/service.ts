import type { Changeset } from "../../engine/image/diff.ts";
import type { Gateway } from "../gateway.ts";
import type { Service } from "../service.ts";
import type { ManagedZone } from "../zone/managed-zone.ts";
import { nextSerial } from "../zone/serial.ts";

export interface JournalStatus {
  /** How many changes IXFR can be served from, the serial that the oldest starts at, and their size. */
  readonly changes: number;
  readonly firstSerial: number | undefined;
  readonly bytes: number;
  /** When the zone file is next written, in Unix seconds. */
  readonly flushAt: number | undefined;
}

export class StoreService implements Service {
  readonly #gateway: Gateway;

  constructor(gateway: Gateway) {
    this.#gateway = gateway;
  }

  prepare(): void {
    const { zones, clock } = this.#gateway;
    zones.steps.push({
      serialAfter: ({ zone }, serial) => nextSerial(serial, zone.config["serial-policy"], clock.now()),
    });
  }

  /** The changes from `serial` to the version being served, oldest first. Each list starts with its SOA. */
  changesSince(_zone: ManagedZone, _serial: number): Iterable<Changeset> | undefined {
    return undefined;
  }

  status(_zone: ManagedZone): JournalStatus {
    return { changes: 0, firstSerial: undefined, bytes: 0, flushAt: undefined };
  }

  async flush(_zone: ManagedZone, _options: { force?: boolean; directory?: string } = {}): Promise<void> {}

  async purge(_name: string, _parts: { journal?: boolean; zoneFile?: string }): Promise<void> {}

  async purgeOrphans(): Promise<string[]> {
    return [];
  }

  async backup(_zones: Iterable<ManagedZone>, _directory: string): Promise<void> {}

  async restore(_zones: Iterable<ManagedZone>, _directory: string): Promise<void> {}
}
