import { type AddressRange, inAnyRange, parseAddress, subnetOf, withoutAddress } from "../../engine/address.ts";
import type { Gate, Routing } from "../../engine/forward/routing.ts";
import { Rcode } from "../../engine/protocol.ts";
import type { Config, Resolver } from "../../schema/config/config.ts";
import { bridgeAddresses } from "./container.ts";

// RFC 1918, RFC 3927, RFC 4193 and RFC 4291 §2.5.6.
const LOCAL_CLIENTS = [
  "127.0.0.0/8",
  "10.0.0.0/8",
  "172.16.0.0/12",
  "192.168.0.0/16",
  "169.254.0.0/16",
  "::1/128",
  "fc00::/7",
  "fe80::/10",
].flatMap((subnet) => {
  const [text, prefix] = subnet.split("/");
  const address = parseAddress(text);
  return address ? [subnetOf(address, Number(prefix))] : [];
});

export const BRIDGE_ADDRESSES = bridgeAddresses().filter((address) => inAnyRange(address, LOCAL_CLIENTS));
const DEFAULT_CLIENTS = BRIDGE_ADDRESSES.reduce(withoutAddress, LOCAL_CLIENTS);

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
