import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { isReplyTo } from "../../engine/forward/matching.ts";
import type { SocketServer } from "./server.ts";

/** A lost datagram is sent again after this long, and then after twice as long each time. */
const FIRST_RESEND_MS = 1000;

/** Waits until `ended` for a matching reply. Other datagrams are dropped, so a forger cannot even cause a failure. */
export async function askOverUdp(
  server: SocketServer,
  request: Uint8Array,
  source: string | undefined,
  ended: AbortSignal,
): Promise<Uint8Array> {
  const { address, family } = await lookup(server.host, { family: isIP(source ?? "") });
  ended.throwIfAborted();
  // RFC 5452 §9.2: each exchange has its own port, which the system picks at random. Being connected, the socket
  // hears only this server, and learns at once of a closed port.
  const socket = createSocket({ type: family === 6 ? "udp6" : "udp4", signal: ended });
  return new Promise((resolve, reject) => {
    let resend: NodeJS.Timeout | undefined;
    const send = (patienceMs: number): void => {
      if (ended.aborted) return;
      socket.send(request, (error) => error && reject(error));
      resend = setTimeout(send, patienceMs, 2 * patienceMs);
    };
    socket.on("close", () => clearTimeout(resend));
    socket.on("error", reject);
    socket.on("message", (reply) => isReplyTo(request, reply) && resolve(reply));
    socket.on("connect", () => send(FIRST_RESEND_MS));
    socket.bind({ address: source }, () => {
      try {
        socket.connect(server.port, address);
      } catch (error) {
        reject(error);
      }
    });
  });
}
