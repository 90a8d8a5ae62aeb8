import { type Address, type AddressRange, inAnyRange } from "../address.ts";
import { Rcode } from "../protocol.ts";
import type { QueryModule } from "./module.ts";

export interface DnsproxySpec {
  readonly name: "mod-dnsproxy";
  /** An empty list sets no limit. */
  readonly clients: readonly AddressRange[];
  readonly fallback: boolean;
  readonly catchNxdomain: boolean;
}

/** Whether the query goes to the remote. `hasZone` and `rcode` tell of our own answer. */
export function isPassedOn(spec: DnsproxySpec, client: Address, hasZone: boolean, rcode: number): boolean {
  if (spec.clients.length > 0 && !inAnyRange(client, spec.clients)) return false;
  return !spec.fallback || !hasZone || (spec.catchNxdomain && rcode === Rcode.NXDOMAIN);
}

/** Picks out the queries that the gateway passes to another server. */
export function dnsproxy(spec: DnsproxySpec): QueryModule {
  return { defers: ({ client, zone, reply }) => isPassedOn(spec, client.address, zone !== undefined, reply.rcode) };
}
