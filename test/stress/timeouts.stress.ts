// Waits that Node or a driver times, and no clock of ours. They run side by side, so the file takes a minute.
import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { sql } from "kysely";
import { expect, test } from "vitest";
import { Connection } from "../../gateway/authority/provider/sql/connection.ts";
import { EdgeClient } from "../../gateway/client/edge/client.ts";
import { collectGarbage } from "../../gateway/platform/threads/collect.ts";
import { apiSetup, TOKEN } from "../admin/http/api-client.ts";
import { withTables } from "../authority/provider/databases.ts";
import { host, listen, tcpServer } from "../client/scripted-servers.ts";
import { startPostgres } from "../interop/peers/databases.ts";
import { atEnd } from "../support/cleanup.ts";
import { startInProcess } from "../support/gateway.ts";
import { APEX } from "../support/zones.ts";

const api = await apiSetup();
const { log } = await startInProcess({ ...api, zones: { "a.test": APEX } });

/** The result of `wait`, or its error as text. It must not come early, and may be late on a busy machine. */
async function after(seconds, wait) {
  const began = performance.now();
  const outcome = await wait().catch(String);
  const waited = (performance.now() - began) / 1000;
  expect(waited, outcome).toBeGreaterThan(seconds - 0.5);
  expect(waited, outcome).toBeLessThan(seconds + 5);
  return outcome;
}

/** Sends the API `start`, and then `more` every 3 seconds. Gives all that came back before the connection closed. */
async function trickle(start, more) {
  const socket = connect(Number(new URL(api.url).port), host).on("error", () => {});
  let reply = "";
  socket.on("data", (chunk) => (reply += chunk)).write(start);
  const timer = setInterval(() => socket.write(more), 3000);
  await new Promise((resolve) => socket.on("close", resolve));
  clearInterval(timer);
  return reply;
}

function connectTo(database) {
  const connection = new Connection(database);
  atEnd(() => connection.close());
  return (statement) => connection.snapshot(({ tables }) => sql.raw(statement).execute(tables));
}

test.concurrent("the API gives up on a body that has not come in 60 seconds", async () => {
  const head = `PATCH /api/v1/zones/a.test/records HTTP/1.1\r\nhost: a\r\nauthorization: Bearer ${TOKEN}\r\n`;
  expect(await after(60, () => trickle(`${head}content-length: 100\r\n\r\n{`, " "))).toMatch(/^HTTP\/1.1 408 /);
  expect((await api.call("GET /api/v1/zones/a.test")).status).toBe(200);
  expect(log.filter((line) => line.startsWith("error"))).toEqual([]);
});

test.concurrent.each([
  ["ends", (response) => response.write("{")],
  ["begins", () => {}],
])("a publisher gives up after 60 seconds on a reply that never %s", async (_, respond) => {
  const edge = createServer((_, response) => respond(response));
  const client = new EdgeClient({ url: `http://${host}:${await listen(edge)}`, token: "any" });
  // A deadline that is only weakly held would be lost here.
  void once(edge, "request").then(collectGarbage);
  expect(await after(60, () => client.head())).toMatch(/cannot be reached: .*timeout/);
});

test.concurrent("a statement on PostgreSQL is given up after 60 seconds, and the next one is run", async () => {
  const run = connectTo(await withTables(await startPostgres()));
  expect(await after(60, () => run("select pg_sleep(200)"))).toContain("a statement took over 60 seconds");
  expect((await after(0, () => run("select 1 as one"))).rows).toEqual([{ one: 1 }]);
});

test.concurrent.each([
  ["no request", "", ""],
  ["headers that trickle", "GET / HTTP/1.1\r\nhost: a\r\n", "x: y\r\n"],
])("the API gives up after 10 seconds on %s", async (_, start, more) => {
  expect(await after(10, () => trickle(start, more))).toMatch(/^HTTP\/1.1 408 /);
});

test.concurrent.each(["mysql", "postgres"])("a %s server that stays silent is left after 5 seconds", async (kind) => {
  const { port } = await tcpServer(() => {});
  const run = connectTo({ url: `${kind}://user:password@${host}:${port}/zones` });
  expect(await after(5, () => run("select 1"))).toMatch(/time/i);
});
