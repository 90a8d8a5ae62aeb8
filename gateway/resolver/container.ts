import { existsSync, readFileSync } from "node:fs";
import type { Address } from "../../engine/address.ts";
import { fromHex } from "../../engine/bytes.ts";

/**
 * In a container, the addresses of its bridge. Docker's proxy makes clients from anywhere seem to come from there, so
 * they say nothing of who asks.
 */
export function bridgeAddresses(): Address[] {
  if (!process.env.container && !["/.dockerenv", "/run/.containerenv"].some(existsSync)) return [];
  // The gateways of the routes, which Linux prints in the host's byte order for IPv4.
  const ipv4 = column("/proc/net/route", 2).map((address) => address.reverse());
  return [...ipv4, ...column("/proc/net/ipv6_route", 4)].filter((address) => address.some((byte) => byte !== 0));
}

function column(path: string, index: number): Uint8Array[] {
  const lines = existsSync(path) ? readFileSync(path, "utf8").split("\n") : [];
  return [...new Set(lines.map((line) => line.split(/\s+/)[index] ?? ""))].flatMap((hex) => fromHex(hex) ?? []);
}
