import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { nextSerial } from "../../../gateway/zone/serial.ts";
import { FakeClock } from "../../support/clock.ts";
import { startGateway } from "../../support/gateway.ts";
import { knotConfig } from "../../support/knot-config.ts";
import { freePort } from "../../support/ports.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { BULK, configWith, zoneText } from "../update/updating.ts";
import { changesSince, historyOf, serveZone } from "./serving.ts";

const NO_SYNC = { "zonefile-sync": -1 };

async function addHosts(served, count, text = "x") {
  for (let i = 0; i < count; i++) expect(await served.update(`add h${i} 300 TXT ${text}`)).toBe("NOERROR");
}

describe("history", () => {
  test("journal-max-depth bounds what IXFR gets, and no update is lost with it", async () => {
    const served = await serveZone({ ...NO_SYNC, "journal-max-depth": 3 });
    await addHosts(served, 10);
    const before = await served.lines();
    await served.restart();
    expect(await served.lines()).toEqual(before);
    expect(await historyOf(served.gateway)).toMatchObject({ changes: 3, firstSerial: 8 });
    const histories = await Promise.all([7, 8, 10, 11].map((serial) => changesSince(served, serial)));
    expect(histories.map((changes) => changes?.length)).toEqual([undefined, 3, 1, 0]);
  });

  test("journal-max-usage drops the oldest changes, and a larger change is stored as a whole zone", async () => {
    const served = await serveZone({ ...NO_SYNC, "journal-max-usage": "1K" });
    await addHosts(served, 8, "x".repeat(100));
    const { bytes, changes } = await historyOf(served.gateway);
    expect(bytes).toBeLessThanOrEqual(1024);
    expect(changes).toBe(3);
    await served.update(`add big 300 TXT ${`${"x".repeat(250)} `.repeat(5)}end`);
    expect(await changesSince(served, 9)).toBeUndefined();
    await served.restart();
    expect(await served.lines()).toHaveLength(12);
  });

  test("holds the net change", async () => {
    const served = await serveZone();
    await served.update("add a 300 TXT 1", "add a 300 TXT 1", "add b 300 TXT 2", "delete b TXT 2");
    expect((await changesSince(served, 1)).map(({ removed, added }) => [removed.length, added.length])).toEqual([
      [1, 2],
    ]);
    await served.update("add a 300 TXT 1", "add b 300 TXT 2", "delete b");
    expect(await served.serial()).toBe(2);
  });

  test("gives no IXFR from a serial that two versions have had", async () => {
    const served = await serveZone();
    served.edit(zoneText(1, "www A 192.0.2.1"));
    await served.gateway.reload();
    await addHosts(served, 2);
    expect(await Promise.all([1, 2].map(async (serial) => (await changesSince(served, serial))?.length))).toEqual([
      undefined,
      1,
    ]);
  });
});

describe("journal-content", () => {
  test("changes: a small zone that has not changed is not stored", async () => {
    const served = await serveZone();
    await served.restart();
    expect(existsSync(served.journal)).toBe(false);
  });

  test("none: an update is in the file before it is acknowledged", async () => {
    const served = await serveZone({ "journal-content": "none" });
    await served.update("add a 300 TXT 1");
    expect(served.fileText()).toContain("a.example.org.");
    expect(await changesSince(served, 1)).toBeUndefined();
    expect(existsSync(served.journal)).toBe(false);
  });

  test("all: the zone then loads with zonefile-load: none and no file", async () => {
    const served = await serveZone({ ...NO_SYNC, "journal-content": "all" });
    await served.restart(() => {
      served.server.write({ config: configWith({ ...NO_SYNC, "journal-content": "all", "zonefile-load": "none" }) });
      rmSync(served.file);
    });
    expect(await served.ask("ns A")).toEqual(["192.0.2.53"]);
  });

  test("zonefile-load: none with nothing stored says what to do", async () => {
    const served = await serveZone({ "zonefile-load": "none", "journal-content": "all" });
    expect(served.logged()).toContain("the journal does not have the zone; start once with");
    expect(await served.update("add a 300 TXT 1")).toBe("SERVFAIL");
  });

  test("journal-db and journal-db-mode choose where and how it is written", async () => {
    const sections = "database:\n    journal-db: elsewhere\n    journal-db-mode: asynchronous\n";
    const served = await serveZone(NO_SYNC, { sections });
    await addHosts(served, 1);
    await served.restart();
    expect(await served.serial()).toBe(2);
    expect(readdirSync(join(served.server.directory, "elsewhere"))).toContain("sheetbend-journal.sqlite");
  });
});

describe("a restart", () => {
  test("takes a large zone from its image and changes, without reading the file", async () => {
    // The long string draws a warning whenever the file is read.
    const text = zoneText(1, `${BULK}\nlong TXT ${"x".repeat(300)}`);
    const served = await serveZone({ ...NO_SYNC, "journal-max-depth": 2 }, { text });
    expect(served.log.splice(0).join()).toContain("warning");
    await served.restart();
    await addHosts(served, 60);
    const before = await served.lines();
    await served.restart();
    expect(await served.lines()).toEqual(before);
    expect(served.log.filter((line) => line.startsWith("warning"))).toEqual([]);
    expect(readdirSync(join(served.server.directory, "journal/sheetbend-images"))).toHaveLength(1);
  });

  test.each([0, -1])("keeps signatures and the serial, with zonefile-sync %i", async (sync) => {
    const served = await serveZone({ "zonefile-sync": sync, "dnssec-signing": "on" });
    await addHosts(served, 1);
    const before = await served.lines();
    expect(before.join("\n")).toMatch(/h0\S+\s.*RRSIG\s+TXT/);
    await served.restart(() => served.clock.advance(600));
    expect(await served.lines()).toEqual(before);
  });

  test("keeps a secondary's copy while its primary is away", async () => {
    const primary = await serveZone();
    const sections = `remote:\n  - id: primary\n    address: 127.0.0.1@${primary.server.port}\n`;
    const secondary = await serveZone({ ...NO_SYNC, master: "primary" }, { sections, text: null });
    await expect.poll(secondary.serial).toBe(1);
    await primary.gateway.stop();
    await secondary.restart();
    expect(await secondary.ask("ns A")).toEqual(["192.0.2.53"]);
    expect(existsSync(secondary.file)).toBe(false);
  });

  test("serves the last good version if the file has been spoilt", async () => {
    const served = await serveZone();
    await addHosts(served, 1);
    await served.restart(() => served.edit(zoneText(3, "www A nonsense")));
    expect(await served.ask("h0 TXT")).toEqual(['"x"']);
    expect(served.logged()).toContain("serial 2 is still served");
  });
});

describe("serials", () => {
  const NOON = Date.UTC(2030, 0, 15, 12) / 1000;

  test.each([
    ["increment", 1, [2, 3]],
    ["increment", 4294967295, [0, 1]],
    ["unixtime", 1, [NOON, NOON + 1]],
    ["dateserial", 2029123107, [2030011500, 2030011501]],
    ["dateserial", 2031010100, [2031010101, 2031010102]],
  ])("serial-policy: %s goes from %i to %j", async (policy, first, expected) => {
    const options = { ...NO_SYNC, "serial-policy": policy };
    const served = await serveZone(options, { text: zoneText(first), clock: new FakeClock(NOON) });
    for (const serial of expected) {
      await served.update(`add a 300 TXT ${serial}`);
      expect(await served.serial()).toBe(serial);
    }
    await served.restart();
    expect(await changesSince(served, first)).toHaveLength(2);
  });

  test("a date serial runs on past the hundredth change of a day", () => {
    expect(nextSerial(2030011599, "dateserial", NOON)).toBe(2030011600);
    expect(nextSerial(2030011600, "dateserial", NOON + 86400)).toBe(2030011601);
    expect(nextSerial(2030011601, "dateserial", NOON + 2 * 86400)).toBe(2030011700);
  });
});

test("a second gateway on the same storage is refused until the first has stopped", async () => {
  const first = await serveZone();
  const text = knotConfig({}, { directory: first.server.directory, port: await freePort() });
  const options = { configPath: join(scratchDirectory({ "knot.conf": text }), "knot.conf"), logSink() {} };
  await expect(startGateway(options)).rejects.toThrow(/another Sheetbend gateway is using .*journal; stop it/);
  expect(await first.update("add a 300 TXT 1")).toBe("NOERROR");
  await first.gateway.stop();
  await (await startGateway(options)).stop();
});
