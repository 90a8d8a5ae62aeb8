import { randomInt } from "node:crypto";
import { createSocket, type Socket } from "node:dgram";
import { createServer } from "node:net";

// Below the range from which the kernel picks, so that no client socket takes a port before its server does.
const FIRST_PORT = 10_000;
const PORT_COUNT = 10_000;

/**
 * A loopback port that is free for both UDP and TCP, and that no other test process is given while this one lives.
 * The claim is a socket held on a twin port, which the kernel releases however the process ends.
 */
export async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < 200; attempt++) {
    const port = FIRST_PORT + randomInt(PORT_COUNT);
    const claim = await bindUdp(port + PORT_COUNT);
    if (!claim) continue;
    claim.unref();
    if ((await isFreeForUdp(port)) && (await isFreeForTcp(port))) return port;
  }
  throw new Error("found no free port on 127.0.0.1");
}

function bindUdp(port: number): Promise<Socket | undefined> {
  return new Promise((resolve) => {
    const socket = createSocket("udp4");
    socket.once("error", () => socket.close(() => resolve(undefined)));
    socket.bind(port, "127.0.0.1", () => resolve(socket));
  });
}

async function isFreeForUdp(port: number): Promise<boolean> {
  const socket = await bindUdp(port);
  await socket?.[Symbol.asyncDispose]();
  return socket !== undefined;
}

function isFreeForTcp(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer().once("error", () => resolve(false));
    server.listen(port, "127.0.0.1", () => server.close(() => resolve(true)));
  });
}
