import { buildParts } from "../../support/parts.ts";
import { linesOf } from "../../support/zones.ts";
import "../../support/portable-udp.ts";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { changeRRsets, versionOf } from "../../../gateway/admin/operations/records.ts";
import { findZone } from "../../../gateway/admin/operations/status.ts";
import { ZoneTransactions } from "../../../gateway/admin/operations/zone-transactions.ts";
import { historyOf } from "../../authority/store/serving.ts";
import { configWith, update, zoneText } from "../../authority/update/updating.ts";
import { startInProcess } from "../../support/gateway.ts";
import { servedSerial, zoneReport } from "../../support/operator.ts";
import { freePort } from "../../support/ports.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { control, exchange } from "./controlling.ts";

const start = (options = {}, records = "") =>
  startInProcess({ config: configWith(options), zones: { "example.org": zoneText(1, records) } });
const loadZone = async () =>
  findZone(await buildParts({ config: configWith(), zones: { "example.org": zoneText() } }), "example.org");
const read = async (gateway, what) =>
  (await control(gateway, `zone-read example.org ${what}`)).map((line) => line.split(" ").slice(4).join(" "));
const BEGIN = "zone-begin example.org";
const COMMIT = "zone-commit example.org";
const SET_WWW = "zone-set example.org www 60 A 192.0.2.1";

test("a transaction shows only once it is committed, and then outlives a restart", async () => {
  const { gateway, start: again } = await start({ "zonefile-sync": -1 });
  await control(gateway, BEGIN, SET_WWW);
  await expect(read(gateway, "www")).rejects.toThrow("no name www.example.org.");
  await control(gateway, COMMIT);
  await gateway.stop();
  const restarted = await again();
  expect(await read(restarted, "www")).toEqual(["192.0.2.1"]);
  expect(await control(restarted, "zone-status EXAMPLE.org +serial")).toEqual(["[example.org.] serial: 2"]);
});

test("a commit keeps an update that came while the transaction was open", async () => {
  const { gateway, server } = await start({}, "old A 192.0.2.9");
  await control(gateway, BEGIN, SET_WWW, "zone-unset example.org old");
  expect(await update(server, "add www 60 A 192.0.2.2", "delete old")).toBe("NOERROR");
  await control(gateway, COMMIT);
  expect(await read(gateway, "www")).toEqual(["192.0.2.1", "192.0.2.2"]);
  await server.waitForZone("example.org", 3);
});

test("a refused commit changes nothing, and can be mended", async () => {
  const { gateway } = await start();
  await expect(control(gateway, BEGIN, SET_WWW, "zone-set example.org www 60 CNAME ns", COMMIT)).rejects.toThrow(
    "CNAME",
  );
  await control(gateway, "zone-unset example.org www CNAME", COMMIT);
  expect(await read(gateway, "www")).toEqual(["192.0.2.1"]);
});

test("record data stays one record, and an empty name stands for nothing", async () => {
  const { gateway } = await start();
  await control(gateway, BEGIN);
  const set = (data) => control(gateway, ["zone-set", "example.org", "www", "60", "A", data]);
  await expect(set("192.0.2.1\nother 60 A 192.0.2.2")).rejects.toThrow("goes on in a second line");
  await expect(control(gateway, ["zone-unset", "example.org", ""])).rejects.toThrow("empty");
  await expect(control(gateway, ["zone-purge", ""])).rejects.toThrow("empty");
  await expect(control(gateway, "zone-purge +journal")).rejects.toThrow("no zone is named");
  expect(await control(gateway, "zone-diff example.org")).toEqual([]);
});

test.each(["reload", "zone-reload example.org"])("%s aborts an open transaction", async (verb) => {
  const { gateway } = await start();
  await expect(control(gateway, BEGIN, SET_WWW, verb, COMMIT)).rejects.toThrow("has no transaction");
});

test("open transactions hold only so much, and an abort gives the room back", async () => {
  const zone = await loadZone();
  const transactions = new ZoneTransactions(1000);
  const set = (owner) => transactions.set(zone, { owner, ttl: 60, type: "A", data: "192.0.2.1" });
  transactions.begin(zone);
  set("a");
  expect(() => set("b")).toThrow("hold too much");
  transactions.abort(zone);
  transactions.begin(zone);
  set("b");
  expect(transactions.diff(zone).added.map(({ owner }) => owner)).toEqual(["b.example.org."]);
});

test("RRset changes are made together or not at all, and only on the version that is named", async () => {
  const zone = await loadZone();
  const ifVersion = versionOf(zone);
  const good = { owner: "ns", type: "A", data: ["192.0.2.7"] };
  await expect(changeRRsets(zone, [good, { ...good, data: ["bad"] }])).rejects.toMatchObject({ reason: "syntax" });
  expect(await changeRRsets(zone, [good], { ifVersion })).toMatchObject({ changed: true, serial: 2 });
  await expect(changeRRsets(zone, [good], { ifVersion })).rejects.toMatchObject({ reason: "version-mismatch" });
  expect(linesOf(zone.contents).filter((line) => line.startsWith("ns."))).toEqual([
    expect.stringMatching(/ A 192.0.2.7$/),
  ]);
});

test("a failure goes to a client that blocks, and otherwise to the log", async () => {
  const { gateway, server, log } = await start();
  server.write({ zones: { "example.org": zoneText(2, "www A nonsense") } });
  expect(await exchange(gateway, { command: "zone-reload", zone: "example.org" })).toEqual([]);
  await expect.poll(() => log.join()).toContain("zone-reload failed: the zone file has an error");
  await expect(control(gateway, "zone-reload example.org")).rejects.toThrow("the zone file has an error");
  await server.waitForZone("example.org", 1);
});

test("a freeze holds a reload of the server until the thaw", async () => {
  const { gateway, server } = await start();
  server.write({ zones: { "example.org": zoneText(5) } });
  expect(await control(gateway, "zone-freeze", "reload", "zone-status +serial +freeze")).toEqual([
    "[example.org.] serial: 1 | freeze: yes",
  ]);
  expect(await control(gateway, "zone-thaw", "zone-status +serial +freeze")).toEqual(["[example.org.] serial: 5"]);
});

test("a flush is planned by zonefile-sync, and zone-flush does it now", async () => {
  const { gateway, server } = await start({ "zonefile-sync": 90061 });
  expect(await control(gateway, BEGIN, SET_WWW, COMMIT, "zone-status +events")).toEqual([
    "[example.org.] flush: +1D1h1m1s",
  ]);
  await control(gateway, `zone-flush +outdir ${server.directory}/out`);
  const has = (path) => readFileSync(join(server.directory, path), "utf8").includes("www");
  expect([has("out/example.org.zone"), has("example.org.zone")]).toEqual([true, false]);
  await control(gateway, "zone-flush");
  expect(has("example.org.zone")).toBe(true);
});

test("a purge deletes only what its filters name", async () => {
  const { gateway, server } = await start({ "zonefile-sync": -1 });
  const file = join(server.directory, "example.org.zone");
  const state = async () => [(await historyOf(gateway)).changes, existsSync(file), await servedSerial(gateway)];
  await control(gateway, BEGIN, SET_WWW, COMMIT, "zone-purge -- +orphan", "zone-purge example.org +orphan");
  expect(await state()).toEqual([1, true, 2]);
  await control(gateway, "zone-purge example.org +journal");
  expect(await state()).toEqual([0, true, 2]);
  await control(gateway, "zone-purge example.org");
  expect(await state()).toEqual([0, false, undefined]);
  expect((await server.ask("example.org SOA")).rcode).toBe("SERVFAIL");
});

test("refresh, retransfer, notify and the transfer freeze work between two gateways", async () => {
  const port = await freePort();
  const remote = (at) => `remote:\n  - id: peer\n    address: 127.0.0.1@${at}\n`;
  const primary = await startInProcess({ config: configWith(), zones: { "example.org": zoneText() } });
  const secondary = await startInProcess({ port, config: configWith({ master: "peer" }, remote(primary.server.port)) });
  await secondary.server.waitForZone("example.org", 1);
  const serialAfter = async (verb) => (await control(secondary.gateway, verb, "zone-status +serial"))[0];

  await control(primary.gateway, BEGIN, SET_WWW, COMMIT, "zone-xfr-freeze");
  await expect(serialAfter("zone-refresh example.org")).rejects.toThrow("REFUSED");
  await expect(serialAfter("zone-retransfer example.org")).rejects.toThrow("REFUSED");
  await control(primary.gateway, "zone-xfr-thaw");
  expect(await serialAfter("zone-refresh")).toBe("[example.org.] serial: 2");

  await control(primary.gateway, "conf-begin", "conf-set remote[s]", `conf-set remote[s].address 127.0.0.1@${port}`);
  await control(primary.gateway, "conf-set zone[example.org].notify s", "conf-commit", "zone-notify");
  secondary.log.length = 0;
  await control(primary.gateway, "zone-notify");
  expect(secondary.log.join()).toContain("serial 2, which we have");
});

test("the DNSSEC verbs replace signatures, roll a key and confirm a KSK", async () => {
  const { gateway, clock } = await startInProcess({
    api: true,
    config: configWith({ "dnssec-signing": "on" }),
    zones: { "example.org": zoneText() },
  });
  const keys = async (role) => (await zoneReport(gateway)).keys.filter((key) => key.role === role);
  const signatures = await read(gateway, "ns RRSIG");
  await clock.advance(1);
  await control(gateway, "zone-keys-load");
  expect(await read(gateway, "ns RRSIG")).toEqual(signatures);
  await control(gateway, "zone-sign");
  expect((await read(gateway, "ns RRSIG")).filter((text) => !signatures.includes(text))).toHaveLength(2);
  expect(await keys("KSK")).toMatchObject([{ state: "ready" }]);
  await control(gateway, "zone-ksk-submitted example.org", "zone-key-rollover example.org zsk");
  expect(await keys("KSK")).toMatchObject([{ state: "active" }]);
  expect(await keys("ZSK")).toHaveLength(2);
});

test("only a forced zone-reload reads a module's file again", async () => {
  const geo = (address) => ({ "geo.conf": `www.example.org:\n  - net: 127.0.0.0/8\n    A: ${address}\n` });
  const config = configWith({ module: "mod-geoip/g" }, "mod-geoip:\n  - id: g\n    config-file: geo.conf\n");
  const { gateway, server } = await startInProcess({
    config,
    zones: { "example.org": zoneText() },
    files: geo("192.0.2.1"),
  });
  const answer = async () => JSON.stringify((await server.ask("www.example.org A")).answer);
  server.write({ files: geo("192.0.2.2") });
  await exchange(gateway, { command: "zone-reload", flags: "B" });
  expect(await answer()).toContain("192.0.2.1");
  await control(gateway, "zone-reload");
  await expect.poll(answer).toContain("192.0.2.2");
});

test("a flush to a directory gives an alias a file of its own", async () => {
  const config = "zone:\n  - domain: example.org\n    alias: example.net\n";
  const { gateway } = await startInProcess({ config, zones: { "example.org": zoneText() } });
  const directory = scratchDirectory();
  await control(gateway, `zone-flush +outdir ${directory}`);
  for (const name of ["example.org", "example.net"]) {
    expect(readFileSync(join(directory, `${name}.zone`), "utf8").split(" ")[0]).toBe(`${name}.`);
  }
});
