import { hash } from "node:crypto";
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { command } from "../admin/control/controlling.ts";
import { HOUR, keysOf, keysTool, signedConfig, ZONE } from "../authority/dnssec/keys/support.ts";
import { atEnd } from "../support/cleanup.ts";
import { FakeClock } from "../support/clock.ts";
import { serialAt } from "../support/dns-client.ts";
import { startGateway } from "../support/gateway.ts";
import { atRest, servedSerial } from "../support/operator.ts";
import { outputOf } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { keymgr, knotc, startKnot } from "./peers/knot.ts";
import { dig } from "./peers/tools.ts";

const NEVER_FLUSHED = "    zonefile-sync: -1\n    zonefile-load: difference\n";

async function startSigningKnot(policy = {}, zoneOptions = "") {
  const knot = await startKnot({ config: signedConfig(policy) + zoneOptions, zones: { "example.org": ZONE } });
  await knot.waitForZone("example.org");
  return knot;
}

const answer = async (server, question) => (await server.ask(question, { tcp: true })).answer.sort();

/** Starts on the config, the port and the files that knotd left. */
async function takeOver(knot) {
  const [clock, log] = [new FakeClock(), []];
  const gateway = await startGateway({ configPath: knot.configPath, clock, logSink: ({ text }) => log.push(text) });
  atEnd(() => gateway.stop());
  return { gateway, clock, log };
}

function knotsFiles({ directory }) {
  const paths = readdirSync(directory, { recursive: true, encoding: "utf8" }).filter((path) =>
    /\.(mdb|pem)$/.test(path),
  );
  return Object.fromEntries(paths.map((path) => [path, hash("sha256", readFileSync(join(directory, path)))]));
}

async function addRecord(knot, owner) {
  await knotc(knot, "zone-begin", "example.org");
  await knotc(knot, "zone-set", "example.org", owner, "60", "TXT", "unflushed");
  await knotc(knot, "zone-commit", "example.org");
}

async function expectValid(server) {
  const directory = scratchDirectory({ zone: await dig(server, "example.org", "AXFR", "+onesoa") });
  expect(await outputOf(["ldns-verify-zone", join(directory, "zone")])).toContain("verified and complete");
}

test("a rollover that Knot began is finished with its keys, and Knot can come back", async () => {
  const acl = "acl:\n  - id: local\n    address: 127.0.0.1\n    action: transfer\n";
  const config = `${signedConfig({ nsec3: "on" }, acl)}    acl: local\n`;
  const knot = await startKnot({ config, zones: { "example.org": ZONE } });
  await knot.waitForZone("example.org");
  await knotc(knot, "-b", "zone-key-rollover", "example.org", "zsk");
  await expect.poll(() => answer(knot, "example.org DNSKEY")).toHaveLength(3);
  const apex = () => Promise.all(["DNSKEY", "CDS", "NSEC3PARAM"].map((type) => answer(knot, `example.org ${type}`)));
  const [before, serial] = [await apex(), await serialAt(knot, "example.org")];
  const listed = JSON.parse(await keymgr(knot, "-j", "example.org", "list"));
  await knot.stop();
  const files = knotsFiles(knot);

  const { gateway } = await takeOver(knot);
  const data = (sets) => sets.map((lines) => lines.map((line) => line.split(" ").slice(2).join(" ")));
  expect(data(await apex())).toEqual(data(before));
  expect(await servedSerial(gateway)).toBeGreaterThan(serial);
  expect(JSON.parse((await keysTool(knot.configPath)("list", { json: true }))[0])).toMatchObject(listed);
  await expectValid(knot);
  await gateway.stop();

  await knot.start();
  await knot.waitForZone("example.org");
  expect(await answer(knot, "example.org DNSKEY")).toEqual(before[0]);
  await knot.stop();
  const untouched = knotsFiles(knot);
  expect(untouched["keys/data.mdb"]).toBeDefined();

  const again = await takeOver(knot);
  for (const hours of [2, 3]) {
    await again.clock.advance(hours * HOUR);
    await atRest(again.gateway);
  }
  const waiting = listed.find((key) => key.zsk && key.active === 0);
  await expect
    .poll(async () =>
      (await keysOf({ server: knot, clock: again.clock })).flatMap(({ role, id }) => (role === "ZSK" ? id : [])),
    )
    .toEqual([waiting.id]);
  expect(knotsFiles(knot)).toEqual(untouched);
  expect(Object.keys(untouched)).toEqual(Object.keys(files));
});

test("changes that only Knot's journal has are taken over and reported", async () => {
  const knot = await startSigningKnot({ algorithm: "rsasha256", "single-type-signing": "on" }, NEVER_FLUSHED);
  await addRecord(knot, "new");
  const [keys, serial] = [await answer(knot, "example.org DNSKEY"), await serialAt(knot, "example.org")];
  await knot.stop();
  const files = knotsFiles(knot);
  const { gateway, log } = await takeOver(knot);
  expect(await answer(knot, "example.org DNSKEY")).toEqual(keys);
  expect(await answer(knot, "new.example.org TXT")).toHaveLength(1);
  expect(await servedSerial(gateway)).toBeGreaterThan(serial);
  expect(log.filter((line) => line.includes("Knot's journal"))).toHaveLength(1);
  expect(log.join("\n")).toMatch(/add new\.example\.org\. .*they are taken over.*knotc -f zone-flush/);
  await gateway.stop();
  expect(knotsFiles(knot)).toEqual(files);
  await takeOver(knot);
  expect(await answer(knot, "new.example.org TXT")).toHaveLength(1);
});

test("with an edited file they are reported as not served, and without Knot's keys the zone is stopped", async () => {
  const knot = await startSigningKnot({}, NEVER_FLUSHED);
  await addRecord(knot, "new");
  await knot.stop();
  writeFileSync(join(knot.directory, "example.org.zone"), ZONE.replace("admin 1", "admin 50"));
  const [keys, away] = [join(knot.directory, "keys"), scratchDirectory()];
  cpSync(keys, away, { recursive: true });
  rmSync(keys, { recursive: true });
  const { gateway, log } = await takeOver(knot);
  expect(await servedSerial(gateway)).toBeUndefined();
  expect(log.join("\n")).toMatch(/they are NOT served/);
  expect(log.join("\n")).toMatch(/Knot's journal shows a KSK/);
  cpSync(away, keys, { recursive: true });
  await command(gateway, "zone-keys-load example.org");
  expect(await servedSerial(gateway)).toBeGreaterThan(50);
});

test("a zone that Knot served from its journal alone is explained", async () => {
  const knot = await startSigningKnot({}, `${NEVER_FLUSHED}    journal-content: all\n`);
  await knot.stop();
  rmSync(join(knot.directory, "example.org.zone"));
  expect((await takeOver(knot)).log.join("\n")).toMatch(/Knot's journal has this zone up to serial \d+; .*zone-flush/);
});

test("a KSK rollover that waits for the parent goes on waiting, with the same CDS", async () => {
  const knot = await startSigningKnot({ "propagation-delay": 1, "dnskey-ttl": 1 });
  await knotc(knot, "-b", "zone-ksk-submitted", "example.org");
  await knotc(knot, "-b", "zone-key-rollover", "example.org", "ksk");
  const ready = async () => [await answer(knot, "example.org DNSKEY"), await answer(knot, "example.org CDS")];
  await expect.poll(async () => (await ready()).map(({ length }) => length)).toEqual([3, 1]);
  const before = await ready();
  await knot.stop();
  const { gateway, clock } = await takeOver(knot);
  expect(await ready()).toEqual(before);
  await command(gateway, "zone-ksk-submitted example.org");
  await clock.advance(2);
  await expect.poll(async () => (await ready()).map(({ length }) => length)).toEqual([2, 0]);
});

test("if Knot has come back and made a key, the state from the first takeover is not used", async () => {
  const knot = await startSigningKnot();
  await knot.stop();
  await (await takeOver(knot)).gateway.stop();
  await knot.start();
  await knot.waitForZone("example.org");
  await knotc(knot, "-b", "zone-key-rollover", "example.org", "zsk");
  await expect.poll(() => answer(knot, "example.org DNSKEY")).toHaveLength(3);
  await knot.stop();
  const { gateway, log } = await takeOver(knot);
  expect(await servedSerial(gateway)).toBeUndefined();
  expect(log.join("\n")).toMatch(/knotd has published the new key.*move sheetbend-keys.sqlite/);
  await gateway.stop();
  rmSync(join(knot.directory, "keys/sheetbend-keys.sqlite"));
  await takeOver(knot);
  expect(await answer(knot, "example.org DNSKEY")).toHaveLength(3);
});

test("a secondary that signs goes on from Knot's own serial, not its primary's", async () => {
  const acl =
    "acl:\n  - id: local\n    address: 127.0.0.1\n    action: transfer\nzone:\n  - domain: example.org\n    acl: local";
  const primary = await startKnot({ config: acl, zones: { "example.org": ZONE } });
  await primary.waitForZone("example.org");
  const remote = `remote:\n  - id: primary\n    address: 127.0.0.1@${primary.port}\n`;
  const knot = await startKnot({ config: `${signedConfig({}, remote)}    master: primary\n    zonefile-sync: -1\n` });
  await knot.waitForZone("example.org");
  for (let i = 0; i < 3; i++) await knotc(knot, "-b", "zone-sign", "example.org");
  const [keys, serial] = [await answer(knot, "example.org DNSKEY"), await serialAt(knot, "example.org")];
  await knot.stop();
  rmSync(join(knot.directory, "journal"), { recursive: true });
  const { gateway } = await takeOver(knot);
  await expect.poll(() => servedSerial(gateway)).toBeGreaterThan(serial);
  expect(serial).toBeGreaterThan(3);
  expect(await answer(knot, "example.org DNSKEY")).toEqual(keys);
});
