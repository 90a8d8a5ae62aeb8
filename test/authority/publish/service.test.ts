import { EventEmitter } from "node:events";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { PublishService } from "../../../gateway/authority/publish/service.ts";
import { given } from "../../../gateway/platform/context.ts";
import { command } from "../../admin/control/controlling.ts";
import { serverReport, untilPublished, zoneReport } from "../../support/operator.ts";
import { buildParts } from "../../support/parts.ts";
import { runSheetbend } from "../../support/sheetbend.ts";
import { serve } from "../provider/serving.ts";
import { hosts, startInstrumented, zoneText } from "./instrumented.ts";

const edge = await startInstrumented();
beforeEach(() => edge.control("reset"));

const www = (serial: number) => `www A 192.0.2.${serial}`;
const ZONE = "zone:\n  - domain: example.org\n";

const setupOf = (config, files) => ({
  config: `${edge.config}    token-file: token\n${config}`,
  files: { token: edge.token, "example.org.zone": zoneText(1, www(1)), ...files },
});

/** The publisher alone, so that the end of each round can be awaited. `earlier` is one whose place it takes. */
async function startPublishing(config = ZONE, files = {}, earlier = undefined) {
  earlier?.server.write(setupOf(config, files));
  const parts = await buildParts(earlier ? { configPath: earlier.configPath } : setupOf(config, files), (context) => ({
    publisher: new PublishService(given(context, { specOf: () => undefined, blocklists: new EventEmitter() })),
  }));
  const { publisher, zones, server, clock } = parts;
  onTestFinished(parts.stop);
  const pass = (seconds: number) => clock.advance(seconds).then(() => publisher.settled());
  await pass(0);
  const commit = (serial: number) => {
    server.write({ files: { "example.org.zone": zoneText(serial, www(serial)) } });
    return zones.get("example.org.").load(true);
  };
  const status = (zone = "example.org.") => publisher.status().zones.get(zone);
  return { ...parts, log: parts.logged, pass, commit, status };
}

async function startGateway(config = ZONE, files = {}) {
  const running = await serve({ ...setupOf(config, files), api: true });
  await untilPublished(running.gateway);
  const commit = async (serial: number) => {
    running.server.write({ files: { "example.org.zone": zoneText(serial, www(serial)) } });
    await command(running.gateway, "zone-reload example.org");
  };
  const statusLater = () => running.clock.advance(1).then(async () => (await zoneReport(running.gateway)).edge);
  return { ...running, commit, statusLater };
}

test("commits within a second reach the edge as one version", async () => {
  const { publisher, commit, pass, status } = await startPublishing();
  for (const serial of [2, 3, 4]) await commit(serial);
  await pass(0.5);
  expect(status()).toEqual({ serial: 1, lag: 0.5, reason: undefined });
  await pass(0.5);
  expect(status()).toEqual({ serial: 4, lag: 0, reason: undefined });
  expect(publisher.status().version).toBe(2);
  expect(await edge.answer("www.example.org A")).toBe("192.0.2.4");
});

test("a failing edge is logged once and retried ever more slowly", async () => {
  const { publisher, log, commit, pass, status } = await startPublishing();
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
  expect(status()).toMatchObject({ serial: 1, lag: 10 });
  expect(publisher.status().error).toMatch(/storage failed/);

  await edge.control("faults", {});
  await pass(6);
  expect(status()).toMatchObject({ serial: 2, lag: 0 });
  expect(publisher.status().error).toBeUndefined();
});

test("while the edge fails, port 53 answers and the API says why", async () => {
  const { gateway, answer, commit, statusLater } = await startGateway();
  await edge.control("faults", { d1: "down" });
  await commit(2);
  await expect
    .poll(() => statusLater().then(() => serverReport(gateway)))
    .toMatchObject({ edge: { version: 1, error: expect.stringMatching(/storage failed/) } });
  expect(await answer("www.example.org A")).toBe("192.0.2.2");
});

test("what changed while the gateway was down is published when it starts", async () => {
  const first = await startPublishing(`${ZONE}  - domain: gone.test\n`, { "gone.test.zone": zoneText(1) });
  await first.stop();
  await startPublishing(ZONE, { "example.org.zone": zoneText(2, www(2)) }, first);
  expect([await edge.answer("www.example.org A"), await edge.answer("gone.test SOA")]).toEqual([
    "192.0.2.2",
    "REFUSED",
  ]);
});

test("a zone that does not load at a start keeps its version at the edge", async () => {
  const first = await startPublishing();
  await first.stop();
  await startPublishing(ZONE, { "example.org.zone": "nonsense" }, first);
  expect(await edge.answer("www.example.org A")).toBe("192.0.2.1");
});

test("two gateways with different settings come to rest, and the one behind says why", async () => {
  const ahead = await startPublishing(`server:\n    identity: one\n${ZONE}`, {
    "example.org.zone": zoneText(5, www(5)),
  });
  const behind = await startPublishing(`server:\n    identity: two\n${ZONE}`);
  for (const { pass } of [ahead, behind, ahead, behind]) await pass(60);
  expect((await edge.client.head()).version).toBe(2);
  expect(behind.status()).toEqual({ serial: 5, lag: 120, reason: "serial 1 is older than the edge's 5" });
  expect(behind.log.filter((line) => line.includes("not published"))).toHaveLength(1);
});

test("a refresh that only moves a secondary's expiry reaches the edge before the old one passes", async () => {
  const { zones, clock, commit, pass } = await startPublishing();
  const zone = zones.get("example.org.");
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
  const { gateway, log } = await startGateway(key + ZONE + withheld("lan.example.org") + withheld("hidden.test"), {
    "private.zone": zoneText(1, "printer A 10.0.0.9"),
  });
  const stored = JSON.stringify([await edge.control("kv"), await edge.control("sql", "SELECT * FROM versions")]);
  for (const word of [secret, "transfer-key", "hidden", edge.token]) expect(stored).not.toContain(word);
  expect(stored.match(/"inline/g)).toHaveLength(1);
  expect(await edge.answer("printer.lan.example.org A")).toBe("REFUSED");
  expect((await zoneReport(gateway, "hidden.test")).edge.reason).toBe("it has edge-publish: off");
  expect(log).toContain("info: [lan.example.org.] edge, withheld");
});

test("a gateway obeys edge.max-removals, until a forced reload", async () => {
  const files = { "example.org.zone": zoneText(1, `${www(1)}\n${hosts("x", 7)}`) };
  const { server, commit, statusLater } = await startGateway(`    max-removals: 50\n${ZONE}`, files);
  await commit(2);
  await expect.poll(statusLater).toMatchObject({ serial: 1, reason: expect.stringContaining("7 of its 10 records") });
  const reloading = await runSheetbend(["zone-reload", "-f", "-b", "example.org", "-c", server.configPath]);
  expect(reloading.code).toBe(0);
  await expect.poll(statusLater).toEqual({ serial: 2, lag: 0 });
});
