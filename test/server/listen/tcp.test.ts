import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import { decodeReply, encodeQuery } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { framed, TcpConnection } from "../../support/transports.ts";
import { APEX } from "../../support/zones.ts";

const path = join(scratchDirectory(), "dns.sock");
const big = Array.from({ length: 200 }, (_, i) => `big TXT ${"x".repeat(250)}${i}\n`).join("");
const { server, clock } = await startInProcess({
  config: `server:\n    tcp-idle-timeout: 30\n    tcp-io-timeout: 2000\n    tcp-max-clients: 3\n    listen: ${path}\n`,
  zones: { "a.test": APEX + big },
});
const query = (id = 1) => encodeQuery("a.test SOA", { id });

async function served(connection) {
  connection.send(query());
  return (await connection.receive()) !== undefined;
}

/** Once another client has had its answer, the server has read what was sent before. */
const settle = () => server.ask("a.test SOA", { tcp: true });

test("pipelined queries are all answered, also after the client has shut its side", async () => {
  const connection = await TcpConnection.open(server);
  connection.send(...Array.from({ length: 3000 }, (_, id) => query(id)));
  connection.socket.end();
  for (let id = 0; id < 3000; id++) expect((await connection.receive()).readUInt16BE(0)).toBe(id);
  expect(await connection.receive()).toBeUndefined();
});

test("a client that reads late still gets every large reply", async () => {
  const connection = await TcpConnection.open(server);
  connection.send(...Array(400).fill(encodeQuery("big.a.test TXT")));
  await settle();
  for (let i = 1; i < 400; i++) await connection.receive();
  expect(decodeReply(await connection.receive()).answer).toHaveLength(200);
  connection.close();
});

test("an idle connection is closed, counting from its last query", async () => {
  const connection = await TcpConnection.open(server);
  for (let i = 0; i < 3; i++) {
    expect(await served(connection)).toBe(true);
    await clock.advance(29);
  }
  await clock.advance(2);
  await settle();
  expect(await served(connection)).toBe(false);
});

test("a message that trickles in is cut off", async () => {
  const connection = await TcpConnection.open(server);
  const bytes = framed(query());
  for (let at = 0; at < 3; at++) {
    connection.socket.write(bytes.subarray(at, at + 1));
    await settle();
    await clock.advance(0.9);
  }
  await settle();
  connection.socket.write(bytes.subarray(3));
  expect(await connection.receive()).toBeUndefined();
});

test("at tcp-max-clients, the client that has been silent longest makes room", async () => {
  const connections = [];
  for (let i = 0; i < 4; i++) {
    connections.push(await TcpConnection.open(server));
    await served(connections[i]);
    await served(connections[0]);
  }
  const states = [];
  for (const connection of connections) states.push(await served(connection));
  expect(states).toEqual([true, false, true, true]);
  for (const connection of connections) connection.close();
});

test("a path in server.listen is a Unix socket", async () => {
  const socket = connect(path);
  await once(socket, "connect");
  expect(await served(new TcpConnection(socket))).toBe(true);
});
