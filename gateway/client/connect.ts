import { connect as connectTcp, isIP, type Socket } from "node:net";
import { openFastOpenSocket } from "../platform/linux/fast-open.ts";
import type { SocketServer } from "./server.ts";

/** Starts a TCP or TLS connection. `ready` names the event after which it may be used. */
export function startConnection(
  { transport, host, port, tls, fastOpen }: SocketServer,
  source: string | undefined,
  protocols: string[],
): { socket: Socket; ready: "connect" | "trusted" } {
  const route = { host, port, localAddress: source, family: isIP(source ?? "") };
  if (transport !== "tls") {
    const fd = fastOpen && isIP(host) !== 0 ? openFastOpenSocket(isIP(host) === 4) : undefined;
    return { socket: connectTcp({ ...route, fd }).setNoDelay(), ready: "connect" };
  }
  // RFC 6066 §3: an address is not sent as the server's name.
  const servername = tls?.servername ?? (isIP(host) ? undefined : host);
  const byKey = tls?.trusts && { rejectUnauthorized: false };
  const { connect: connectTls } = process.getBuiltinModule("node:tls");
  const socket = connectTls({ ...route, ...tls, ...byKey, servername, ALPNProtocols: protocols }, () => {
    if (tls?.trusts?.(socket.getPeerX509Certificate()) === false)
      socket.destroy(new Error("its key matches no cert-key"));
    else socket.emit("trusted");
  });
  return { socket: socket.setNoDelay(), ready: "trusted" };
}
