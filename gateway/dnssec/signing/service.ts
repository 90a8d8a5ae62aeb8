import type { Gateway } from "../../gateway.ts";
import type { Service } from "../../service.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";

export class SigningService implements Service {
  readonly gateway: Gateway;

  constructor(gateway: Gateway) {
    this.gateway = gateway;
  }

  /** Replaces every signature of the zone. */
  async resign(zone: ManagedZone): Promise<void> {
    throw new Error(`${zone.name} is not signed here`);
  }

  /** When signatures are next replaced, in Unix seconds. Undefined for a zone that is not signed here. */
  nextRefresh(_zone: ManagedZone): number | undefined {
    return undefined;
  }

  /** No signature of the zone ends before this, in Unix seconds. Undefined for a zone that is not signed here. */
  earliestExpiry(_zone: ManagedZone): number | undefined {
    return undefined;
  }

  stop(): void {}
}
