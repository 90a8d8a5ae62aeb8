import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { command } from "../../admin/control/controlling.ts";
import { apiSetup } from "../../admin/http/api-client.ts";
import { FakeClock } from "../../support/clock.ts";
import { ask } from "../../support/dns-client.ts";
import { partsOf, startGateway } from "../../support/gateway.ts";
import { edgeAtRest } from "../../support/inside.ts";
import { knotConfig } from "../../support/knot-config.ts";
import { serverReport, zoneReport } from "../../support/operator.ts";
import { recordOptions } from "../../support/option-record.ts";
import { freePort } from "../../support/ports.ts";
import { scratchDirectory, writeFiles } from "../../support/scratch.ts";
import { runSheetbend } from "../../support/sheetbend.ts";
import { hosts, startInstrumented, zoneText } from "./instrumented.ts";

const edge = await startInstrumented();
beforeEach(() => edge.control("reset"));

const www = (serial: number) => `www A 192.0.2.${serial}`;
const ZONE = "zone:\n  - domain: example.org\n";

async function startPublishing(config = ZONE, files = {}, directory = scratchDirectory()) {
  const api = await apiSetup();
  const port = await freePort();
  writeFiles(directory, {
    "knot.conf": knotConfig({ config: `${edge.config}    token-file: token\n${config}` }, { directory, port }),
    token: edge.token,
    "example.org.zone": zoneText(1, www(1)),
    ...api.files,
    ...files,
  });
  appendFileSync(join(directory, "knot.conf"), `\n${api.config}`);
  recordOptions(readFileSync(join(directory, "knot.conf")));
  const clock = new FakeClock();
  const log: string[] = [];
  const gateway = await startGateway({
    configPath: join(directory, "knot.conf"),
    clock,
    call: api.call,
    logSink: ({ text }) => log.push(text),
  });
  onTestFinished(() => gateway.stop());
  const pass = async (seconds: number) => {
    await clock.advance(seconds);
    await edgeAtRest(gateway);
  };
  await pass(0);
  const commit = (serial: number) => {
    writeFiles(directory, { "example.org.zone": zoneText(serial, www(serial)) });
    return command(gateway, "zone-reload example.org");
  };
  const status = async () => (await zoneReport(gateway)).edge;
  return { gateway, directory, port, clock, log, pass, commit, status };
}

test("commits within a second reach the edge as one version", async () => {
  const { gateway, commit, pass, status } = await startPublishing();
  for (const serial of [2, 3, 4]) await commit(serial);
  await pass(0.5);
  expect(await status()).toEqual({ serial: 1, lag: 0.5, reason: undefined });
  await pass(0.5);
  expect(await status()).toEqual({ serial: 4, lag: 0, reason: undefined });
  expect((await serverReport(gateway)).edge.version).toBe(2);
  expect(await edge.answer("www.example.org A")).toBe("192.0.2.4");
});

test("a failing edge is logged once and retried ever more slowly, while port 53 answers", async () => {
  const { gateway, port, log, commit, pass, status } = await startPublishing();
  await edge.control("counts");
  await edge.control("faults", { d1: "down" });
  await commit(2);
  const attemptedAt = [];
  for (let second = 1; second <= 10; second++) {
    await pass(1);
    if ((await edge.control("counts")).d1Calls > 0) attemptedAt.push(second);
  }
  expect(attemptedAt).toEqual([1, 2, 4, 8]);
  expect(log.filter((line) => line.includes("publishing failed"))).toHaveLength(1);
  expect(await status()).toMatchObject({ serial: 1, lag: 10 });
  expect((await serverReport(gateway)).edge.error).toMatch(/storage failed/);
  expect((await ask({ host: "127.0.0.1", port }, "www.example.org A")).answer).toEqual([
    "www.example.org. 300 A 192.0.2.2",
  ]);
  await edge.control("faults", {});
  await pass(6);
  expect(await status()).toMatchObject({ serial: 2, lag: 0 });
  expect((await serverReport(gateway)).edge.error).toBeUndefined();
});

test("what changed while the gateway was down is published when it starts", async () => {
  const first = await startPublishing(`${ZONE}  - domain: gone.test\n`, { "gone.test.zone": zoneText(1) });
  await first.gateway.stop();
  await startPublishing(ZONE, { "example.org.zone": zoneText(2, www(2)) }, first.directory);
  expect([await edge.answer("www.example.org A"), await edge.answer("gone.test SOA")]).toEqual([
    "192.0.2.2",
    "REFUSED",
  ]);
});

test("a zone that does not load at a start keeps its version at the edge", async () => {
  const first = await startPublishing();
  await first.gateway.stop();
  await startPublishing(ZONE, { "example.org.zone": "nonsense" }, first.directory);
  expect(await edge.answer("www.example.org A")).toBe("192.0.2.1");
});

test("two gateways with different settings come to rest, and the one behind says why", async () => {
  const ahead = await startPublishing(`server:\n    identity: one\n${ZONE}`, {
    "example.org.zone": zoneText(5, www(5)),
  });
  const behind = await startPublishing(`server:\n    identity: two\n${ZONE}`);
  for (const { pass } of [ahead, behind, ahead, behind]) await pass(60);
  expect((await edge.client.head()).version).toBe(2);
  expect(await behind.status()).toEqual({ serial: 5, lag: 120, reason: "serial 1 is older than the edge's 5" });
  expect(behind.log.filter((line) => line.includes("not published"))).toHaveLength(1);
});

test("a refresh that only moves a secondary's expiry reaches the edge before the old one passes", async () => {
  const { gateway, clock, commit, pass } = await startPublishing();
  const zone = partsOf(gateway).zones.get("example.org.");
  zone.expiresAt = clock.now() + 20;
  await commit(2);
  await pass(1);
  zone.expiresAt = clock.now() + 100;
  await pass(5);
  await edge.control("advance", 90);
  expect(await edge.answer("www.example.org A")).toBe("192.0.2.2");
  await edge.control("advance", 20);
  expect(await edge.answer("www.example.org A")).toBe("SERVFAIL");
});

test("no secret and no record of a withheld zone reaches either store", async () => {
  const secret = Buffer.from("the transfer secret").toString("base64");
  const key = `key:\n  - id: transfer-key\n    algorithm: hmac-sha256\n    secret: ${secret}\n`;
  const withheld = (name: string) => `  - domain: ${name}\n    file: private.zone\n    edge-publish: off\n`;
  const { gateway, log } = await startPublishing(key + ZONE + withheld("lan.example.org") + withheld("hidden.test"), {
    "private.zone": zoneText(1, "printer A 10.0.0.9"),
  });
  const stored = JSON.stringify([await edge.control("kv"), await edge.control("sql", "SELECT * FROM versions")]);
  for (const word of [secret, "transfer-key", "hidden", edge.token]) expect(stored).not.toContain(word);
  expect(stored.match(/"inline/g)).toHaveLength(1);
  expect(await edge.answer("printer.lan.example.org A")).toBe("REFUSED");
  expect((await zoneReport(gateway, "hidden.test")).edge.reason).toBe("it has edge-publish: off");
  expect(log).toContain("[lan.example.org.] edge, withheld");
});

test("a gateway obeys edge.max-removals, until a forced reload", async () => {
  const files = { "example.org.zone": zoneText(1, `${www(1)}\n${hosts("x", 7)}`) };
  const { gateway, directory, pass, status } = await startPublishing(`    max-removals: 50\n${ZONE}`, files);
  writeFiles(directory, { "example.org.zone": zoneText(2, www(2)) });
  await command(gateway, "zone-reload example.org");
  await pass(1);
  expect(await status()).toMatchObject({ serial: 1, reason: expect.stringContaining("7 of its 10 records") });
  const reloading = await runSheetbend(["zone-reload", "-f", "-b", "example.org", "-c", join(directory, "knot.conf")]);
  expect(reloading.code).toBe(0);
  await pass(1);
  expect(await status()).toEqual({ serial: 2, lag: 0 });
});
