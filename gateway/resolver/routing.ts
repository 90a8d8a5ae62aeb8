import { type AddressRange, inAnyRange, withoutAddress } from "../../engine/address.ts";
import { PRIVATE_NETWORKS } from "../../engine/forward/private-networks.ts";
import type { Gate, Routing } from "../../engine/forward/routing.ts";
import { Rcode } from "../../engine/protocol.ts";
import type { Config, Resolver } from "../../schema/config/config.ts";
import { bridgeAddresses } from "./container.ts";

export const BRIDGE_ADDRESSES = bridgeAddresses().filter((address) => inAnyRange(address, PRIVATE_NETWORKS));
const DEFAULT_CLIENTS = BRIDGE_ADDRESSES.reduce(withoutAddress, PRIVATE_NETWORKS);

const RCODES = { refused: Rcode.REFUSED, nxdomain: Rcode.NXDOMAIN, noerror: Rcode.NOERROR, servfail: Rcode.SERVFAIL };

/** RFC 5358 §4: recursion is never for everyone unless the operator says so. */
export function recursionClients({ allow }: Resolver): readonly AddressRange[] {
  return allow.length > 0 ? allow : DEFAULT_CLIENTS;
}

export function gateOf(resolver: Resolver): Gate {
  const clients = resolver.type === "forward" ? recursionClients(resolver) : resolver.allow;
  return { clients, domains: resolver.domain };
}

/** Undefined when the engine needs no more than our zones. */
export function routingOf({ resolver, server }: Config): Routing | undefined {
  const all = [...resolver.values()];
  const others = all.filter(({ type }) => type !== "authoritative");
  const defaultRcode = RCODES[server["default-response"] ?? "refused"];
  if (others.length === 0 && defaultRcode === Rcode.REFUSED) return undefined;
  const ownAt = all.length === 0 ? 0 : all.findIndex(({ type }) => type === "authoritative");
  const gates = others.map(gateOf);
  return {
    ahead: gates.slice(0, Math.max(ownAt, 0)),
    behind: gates.slice(Math.max(ownAt, 0)),
    authoritative: ownAt >= 0,
    recursionFor: others.filter(({ type }) => type === "forward").flatMap(recursionClients),
    defaultRcode,
  };
}
