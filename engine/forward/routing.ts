// What the engine must know of the resolver chain to finish, by itself, every query that no other resolver takes.

import { type Address, type AddressRange, inAnyRange } from "../address.ts";
import { endsWithName, type Name } from "../name.ts";
import type { PacketCache } from "./packet-cache.ts";

/** The queries that a resolver takes. An empty list sets no limit. */
export interface Gate {
  readonly clients: readonly AddressRange[];
  readonly domains: readonly Name[];
}

/** Plain data, so that it can be sent to a thread. */
export interface Routing {
  /** The resolvers that stand before the authoritative one. */
  readonly ahead: readonly Gate[];
  readonly behind: readonly Gate[];
  /** Whether our own zones are in the chain at all. */
  readonly authoritative: boolean;
  /** The clients whose replies have RA set. */
  readonly recursionFor: readonly AddressRange[];
  /** For a query that no resolver takes. */
  readonly defaultRcode: number;
  /** Finished replies for names in none of our zones. */
  readonly packets?: PacketCache;
}

// These run for every query, so they are loops that allocate nothing.

/** The name is the first `length` bytes of its buffer. */
function admits({ clients, domains }: Gate, client: Address, name: Uint8Array, length: number): boolean {
  if (clients.length > 0 && !inAnyRange(client, clients)) return false;
  for (let i = 0; i < domains.length; i++) if (endsWithName(name, length, domains[i])) return true;
  return domains.length === 0;
}

export function anyAdmits(gates: readonly Gate[], client: Address, name: Uint8Array, length: number): boolean {
  for (let i = 0; i < gates.length; i++) if (admits(gates[i], client, name, length)) return true;
  return false;
}

/** A chain with more resolvers than this has no packet cache. */
export const MAX_AUDIENCE_GATES = 30;

/** A bit for each resolver that takes the client. Clients with the same bits get the same forwarded answers. */
export function audienceOf({ ahead, behind }: Routing, client: Address): number {
  return withBits(withBits(0, ahead, client), behind, client);
}

function withBits(bits: number, gates: readonly Gate[], client: Address): number {
  let more = bits;
  for (let i = 0; i < gates.length; i++) {
    more = (more << 1) | (gates[i].clients.length === 0 || inAnyRange(client, gates[i].clients) ? 1 : 0);
  }
  return more;
}
