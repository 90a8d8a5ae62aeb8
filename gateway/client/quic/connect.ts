import { createSocket } from "node:dgram";
import { addAbortListener, once } from "node:events";
import { isIP } from "node:net";
import { parsePeerAddress } from "../../../engine/address.ts";
import { systemClock } from "../../platform/clock.ts";
import type { QuicConnection } from "../../platform/quic/connection.ts";
import type { QuicClientSettings } from "../../platform/quic/endpoint.ts";
import type { TlsPeer } from "../../platform/tls/openssl-context.ts";
import { HostAddresses } from "../host-addresses.ts";
import type { SocketServer } from "../server.ts";
import { DoqError, loadQuic, RECEIVE_BUFFER_BYTES } from "./library.ts";

/** By then each address of a host has been tried. */
const SPREAD_MS = 750;

/** A connection whose server has been checked as over TLS. It ends with `signal`, as do those to slower addresses. */
export function connectQuic(
  server: SocketServer,
  source: string | undefined,
  signal: AbortSignal,
): Promise<QuicConnection> {
  const addresses = new HostAddresses(systemClock, isIP(source ?? ""));
  return addresses.tryEach(server.host, (address) => connectTo(address, server, source, signal), SPREAD_MS);
}

async function connectTo(
  address: string,
  server: SocketServer,
  source: string | undefined,
  signal: AbortSignal,
): Promise<QuicConnection> {
  const { port } = server;
  const { QuicEndpoint } = await loadQuic();
  signal.throwIfAborted();
  const socket = createSocket({ type: isIP(address) === 6 ? "udp6" : "udp4", recvBufferSize: RECEIVE_BUFFER_BYTES });
  // The last datagram, which tells the server of the end, is sent in the next tick.
  const closeSocket = (): void => void setImmediate(() => socket.close());
  const peer = { address: parsePeerAddress(address) ?? new Uint8Array(4), port };
  const start = async (): Promise<ReturnType<typeof QuicEndpoint.connect>> => {
    await once(socket.bind({ address: source }), "listening");
    socket.connect(port, address);
    await once(socket, "connect");
    return QuicEndpoint.connect(peer, settingsOf(server), (datagram) => socket.send(datagram));
  };
  const { endpoint, connection } = await start().catch((error) => {
    closeSocket();
    throw error;
  });
  connection.closed.addEventListener("abort", closeSocket);
  addAbortListener(signal, () => connection.close(DoqError.NONE));
  socket.on("error", (error) => connection.close(DoqError.NONE, error));
  socket.on("message", (datagram) => endpoint.receive(datagram, peer));
  const fault = faultOf(await connection.handshake(), server);
  if (fault === undefined) return connection;
  connection.close(DoqError.NONE);
  throw fault;
}

function settingsOf({ host, tls = {} }: SocketServer): QuicClientSettings {
  return {
    // A pin needs no authorities.
    ca: tls.trusts ? "" : tls.ca?.toString(),
    cert: tls.cert?.toString(),
    key: tls.key?.toString(),
    // RFC 6066 §3: an address is not sent as the server's name.
    servername: tls.servername ?? (isIP(host) ? undefined : host),
  };
}

function faultOf({ certificate, isCertified }: TlsPeer, { host, tls = {} }: SocketServer): Error | undefined {
  if (tls.trusts) return tls.trusts(certificate) ? undefined : new Error("its key matches no cert-key");
  if (certificate === undefined || !isCertified) return new Error("its certificate is not from a trusted authority");
  const checkName = tls.checkServerIdentity ?? process.getBuiltinModule("node:tls").checkServerIdentity;
  return checkName(tls.servername ?? host, certificate.toLegacyObject());
}
