import type { Address } from "../../../../engine/address.ts";
import { addToChecksum, Ethernet, MAX_VLAN_TAGS, VLAN_TAG_BYTES } from "./headers.ts";

/**
 * What it takes to reply to a packet, in a few bytes that can be kept or given to another thread. The addresses and
 * ports come first, ours before the peer's as in a reply. An IPv4 route leaves a gap after its addresses.
 */
export type Route = DataView;

export const RouteAt = { ADDRESSES: 0, PORTS: 32, ADDRESS_BYTES: 36, LINK_BYTES: 37, LINK: 38 } as const;
export const ROUTE_BYTES = RouteAt.LINK + Ethernet.BYTES + MAX_VLAN_TAGS * VLAN_TAG_BYTES;

export function addressesOf(route: Route, bytes: number): { local: Address; address: Address } {
  const at = route.byteOffset + RouteAt.ADDRESSES;
  return { local: new Uint8Array(route.buffer, at, bytes), address: new Uint8Array(route.buffer, at + bytes, bytes) };
}

/** RFC 768, RFC 8200 §8.1. It is the same in both directions. */
export function pseudoHeaderSum(route: Route, protocol: number, length: number): number {
  const end = RouteAt.ADDRESSES + 2 * route.getUint8(RouteAt.ADDRESS_BYTES);
  return addToChecksum(protocol + length, route, RouteAt.ADDRESSES, end);
}

export function copyOfRoute(route: Route): Route {
  return new DataView(route.buffer.slice());
}
