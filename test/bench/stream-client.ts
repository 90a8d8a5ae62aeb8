// node stream-client.ts tcp|tls|reconnect PORT CONNECTIONS SECONDS FILE: asks the file's framed queries, one at a time
// on each connection, and prints how many replies had each rcode. dnsperf does not keep to one, and opens its
// connections faster than Knot's backlog allows.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";

const [mode, port, connections, seconds, file] = process.argv.slice(2);
const queries = readFileSync(file);
const rcodes: Record<number, number> = {};
let at = 0;

function nextQuery(): Buffer {
  const query = queries.subarray(at, at + 2 + queries.readUInt16BE(at));
  at = (at + query.length) % queries.length;
  return query;
}

async function open(): Promise<Socket> {
  const target = { host: "127.0.0.1", port: Number(port) };
  const socket = mode === "tls" ? connectTls({ ...target, rejectUnauthorized: false }) : connect(target);
  await once(socket.setNoDelay(), mode === "tls" ? "secureConnect" : "connect");
  return socket;
}

/** Asks once, and again for as long as `goesOn` says. */
function converse(socket: Socket, goesOn: () => boolean): Promise<void> {
  return new Promise((resolve, reject) => {
    let received: Buffer | undefined;
    socket.on("error", reject).on("end", () => reject(new Error("the server hung up")));
    socket.on("data", (chunk: Buffer) => {
      received = received ? Buffer.concat([received, chunk]) : chunk;
      if (received.length < 2 || received.length < 2 + received.readUInt16BE(0)) return;
      rcodes[received[5] & 15] = (rcodes[received[5] & 15] ?? 0) + 1;
      received = undefined;
      if (goesOn()) socket.write(nextQuery());
      else resolve(void socket.destroy());
    });
    socket.write(nextQuery());
  });
}

const sockets: Socket[] = [];
while (sockets.length < Number(connections)) sockets.push(await open());
const end = performance.now() + 1000 * Number(seconds);
const hasTime = () => performance.now() < end;
await Promise.all(
  sockets.map(async (first) => {
    await converse(first, () => mode !== "reconnect" && hasTime());
    while (hasTime()) await converse(await open(), () => false);
  }),
);
console.log(JSON.stringify(rcodes));
