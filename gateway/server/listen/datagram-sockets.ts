import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { networkInterfaces } from "node:os";
import { parseAddress } from "../../../engine/address.ts";
import type { Endpoint } from "../../../schema/config/config.ts";
import { listenProblem } from "./listener.ts";

/** The `node:dgram` sockets for an address of the config, each as it is bound. */
export async function* bindDatagramSockets(
  protocol: string,
  { host: wanted, port }: Endpoint,
  recvBufferSize?: number,
): AsyncGenerator<Socket> {
  for (const host of hostsFor(wanted)) {
    const isIpv6 = host.includes(":");
    const socket = createSocket({ type: isIpv6 ? "udp6" : "udp4", ipv6Only: isIpv6, recvBufferSize });
    await once(socket.bind(port, host), "listening").catch((error) => {
      socket.close();
      throw listenProblem(protocol, { host, port }, error);
    });
    // A datagram that cannot be sent is lost like any other.
    yield socket.on("error", () => {});
  }
}

/**
 * RFC 2181 §4.1: a reply leaves from the address that the query came to. Node does not say which that was, so a
 * wildcard becomes one socket for each address that the host has now.
 */
function hostsFor(host: string): string[] {
  if (!parseAddress(host)?.every((byte) => byte === 0)) return [host];
  const own = Object.entries(networkInterfaces()).flatMap(([name, addresses = []]) =>
    addresses.map(({ address, scopeid }) => (scopeid ? `${address}%${name}` : address)),
  );
  return [...new Set(own)].filter((address) => address.includes(":") === host.includes(":"));
}
