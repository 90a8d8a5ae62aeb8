// The limits that take real seconds, much memory or workerd to reach.
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { Type } from "../../engine/protocol.ts";
import { decodeMessage, encodeMessage } from "../../engine/wire/message.ts";
import { control } from "../control/controlling.ts";
import { offer, startInstrumented } from "../edge/instrumented.ts";
import { apiSetup } from "../http/api-client.ts";
import { serveZone } from "../store/serving.ts";
import { startInProcess } from "../support/gateway.ts";
import { TcpConnection } from "../support/transports.ts";
import { ixfrFrom } from "../transfer/peers.ts";
import { zoneText } from "../update/updating.ts";

const textOf = (bytes) => `${"x".repeat(249)} `.repeat(bytes / 250);

// Node keeps this time itself, so the wait begins here and runs beside the other tests.
const api = await apiSetup();
await startInProcess(api);
const unfinishedRequests = ["", "GET / HTTP/1.1\r\nhost: a\r\n"].map((start) => {
  const socket = connect(Number(new URL(api.url).port), "127.0.0.1");
  socket.write(start);
  return text(socket);
});

test("with 256 MiB of changes held for clients that do not read, IXFR is answered with the whole zone", async () => {
  const served = await serveZone({ "zonefile-sync": -1, "zonefile-load": "difference" });
  served.edit(zoneText(2, `$GENERATE 1-600 h$ TXT ${textOf(60_000)}`));
  await served.zone().reload(true);
  const isIncremental = async () => {
    const connection = await TcpConnection.open(served.server, { timeout: 60_000 });
    connection.send(encodeMessage(ixfrFrom(1)));
    return decodeMessage(await connection.receive()).answers[1].type === Type.SOA;
  };
  for (let held = 0; held < 2 ** 28; held += 36e6) expect(await isIncremental()).toBe(true);
  expect(await isIncremental()).toBe(false);
  const dropped = () => served.clock.advance(1).then(() => served.logged().match(/failed after/g));
  await expect.poll(dropped).toHaveLength(9);
  expect(await isIncremental()).toBe(true);
});

test("a config transaction that has added 64 MiB takes no more", async () => {
  const { gateway } = await serveZone();
  await control(gateway, "conf-begin");
  const add = (i) => control(gateway, ["conf-set", `template[${i}${"x".repeat(60_000)}]`]);
  const addAll = async () => {
    for (let i = 0; i < 1200; i++) await add(i);
  };
  await expect(addAll()).rejects.toThrow("the transaction has added over 64 MiB");
  await control(gateway, "conf-abort", "conf-begin");
  await add(0);
});

test("a plugin that fills its heap costs one call", async () => {
  const source = `export default () => ({
    answer({ name }) {
      for (const hoard = []; name.startsWith("hoards"); ) hoard.push(Array(500_000).fill(0.5));
      return { answer: ["@ 1 TXT alive"] };
    },
  });`;
  const { server, log } = await startInProcess({
    config: "module:\n  - id: mod-test\n    file: test.mjs\nzone:\n  - domain: example.org\n    module: mod-test\n",
    zones: { "example.org": zoneText() },
    files: { "test.mjs": source },
  });
  const ask = (name) => server.ask(`${name}.example.org TXT`, { tcp: true, timeout: 60_000 });
  expect((await ask("hoards")).rcode).toBe("SERVFAIL");
  expect(log.join("\n")).toContain("memory limit");
  expect((await ask("next")).answer).toEqual(['next.example.org. 1 TXT "alive"']);
});

test("the edge refuses too many pages in a request, and loads 128 for one query", async () => {
  const edge = await startInstrumented();
  const post = async (route, count) => {
    const body = JSON.stringify(Array(count).fill("0".repeat(64)));
    const headers = { authorization: `Bearer ${edge.token}` };
    return (await fetch(`${edge.url}/publish/v1/pages/${route}`, { method: "POST", headers, body })).status;
  };
  const statuses = [post("read", 16), post("read", 17), post("missing", 5000), post("missing", 5001)];
  expect(await Promise.all(statuses)).toEqual([200, 400, 200, 400]);

  const aPageEach = ["@ MX 1 h$", "h$ A 192.0.2.1", `h$ TXT ${textOf(49_000)}`];
  await edge.publish([offer("example.org.", 1, aPageEach.map((line) => `$GENERATE 1-150 ${line}`).join("\n"))]);
  expect((await edge.askAt("one", "example.org MX")).rcode).toBe("SERVFAIL");
  expect((await edge.askAt("one", "example.org MX")).answer).toHaveLength(150);
});

test("the API gives up on headers that have not come in 10 seconds", async () => {
  for (const reply of await Promise.all(unfinishedRequests)) expect(reply).toMatch(/^HTTP\/1.1 408 /);
});
