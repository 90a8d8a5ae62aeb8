import {
  chmodSync,
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
} from "node:fs";
import { describe, expect, test } from "vitest";
import { command, control } from "../../admin/control/controlling.ts";
import { FakeClock } from "../../support/clock.ts";
import { servedZone, statusOf } from "../../support/operator.ts";
import { linesOf, zoneOf } from "../../support/zones.ts";
import { zoneText } from "../update/updating.ts";
import { changesSince, serveZone } from "./serving.ts";

const WWW = "www A 192.0.2.1";
const NO_SERIAL = { "zonefile-load": "difference-no-serial", "journal-content": "all", "zonefile-sync": -1 };

describe("zonefile-sync", () => {
  test("0 replaces the file at once, and keeps its mode and a link to it", async () => {
    const served = await serveZone();
    const real = `${served.file}.real`;
    await served.restart(() => {
      renameSync(served.file, real);
      symlinkSync(real, served.file);
      chmodSync(real, 0o640);
    });
    const { ino } = statSync(real);
    await served.update("add a 300 TXT 1");
    await expect.poll(served.logged).toContain("zone file written, serial 2");
    expect(linesOf(zoneOf(readFileSync(real, "utf8")))).toEqual(linesOf(await servedZone(served.gateway)));
    expect(lstatSync(served.file).isSymbolicLink()).toBe(true);
    expect(statSync(real).mode & 0o777).toBe(0o640);
    expect(statSync(real).ino).not.toBe(ino);
    expect(readdirSync(served.server.directory).filter((name) => name.endsWith(".tmp"))).toEqual([]);
  });

  test("a delay counts from the first change, and a stop does not wait for it", async () => {
    const served = await serveZone({ "zonefile-sync": 60 });
    await served.update("add a 300 TXT 1");
    await served.clock.advance(59);
    await served.update("add b 300 TXT 1");
    expect((await statusOf(served.gateway)).flushAt).toBe(served.clock.now() + 1);
    expect(served.fileText()).toBe(zoneText());
    await served.clock.advance(1);
    await expect.poll(served.fileText).toContain("b.example.org.");
    await served.update("add c 300 TXT 1");
    await served.gateway.stop();
    expect(served.fileText()).toContain("c.example.org.");
  });

  test("a slow write is followed by a rest", async () => {
    const clock = new FakeClock();
    const served = await serveZone({}, { clock });
    // Two seconds pass from when the write begins.
    void clock.untilWaiting(1, 0).then(() => clock.advance(2));
    await served.update("add a 300 TXT 1");
    await expect.poll(served.logged).toContain("zone file written");
    await served.update("add b 300 TXT 1");
    expect((await statusOf(served.gateway)).flushAt).toBe(clock.now() + 8);
    await clock.advance(8);
    await expect.poll(served.fileText).toContain("b.example.org.");
  });

  test("-1 never writes", async () => {
    const served = await serveZone({ "zonefile-sync": -1 });
    await served.update("add a 300 TXT 1");
    await served.restart();
    expect(served.fileText()).toBe(zoneText());
    expect(await served.ask("a TXT")).toEqual(['"1"']);
  });

  test("an edit that is not loaded is never overwritten, and does not undo an update unasked", async () => {
    const served = await serveZone();
    served.edit(zoneText(2, WWW));
    expect(await served.update("add a 300 TXT 1")).toBe("NOERROR");
    await expect.poll(served.logged).toContain("has an edit that has not been loaded, so it is not overwritten");
    await served.restart();
    expect(served.logged()).toContain("updates that it lacks have taken the zone to 2; add to it those that matter");
    expect(served.fileText()).toBe(zoneText(2, WWW));
    expect(await served.ask("a TXT")).toEqual(['"1"']);
    served.edit(zoneText(3, WWW));
    await served.gateway.reload();
    expect([await served.ask("www A"), await served.ask("a TXT")]).toEqual([["192.0.2.1"], []]);
  });

  test("freeze, edit and thaw keeps both the edit and the updates that waited", async () => {
    const served = await serveZone();
    await command(served.gateway, "zone-freeze example.org");
    const waiting = served.update("add a 300 TXT 1");
    served.edit(zoneText(2, WWW));
    await served.gateway.reload();
    expect(await served.serial()).toBe(1);
    await command(served.gateway, "zone-thaw example.org");
    expect(await waiting).toBe("NOERROR");
    await expect.poll(served.fileText).toMatch(/\na\.example\.org\..*www\.example\.org\./s);
  });

  test("a secondary writes its file, and the directory for it", async () => {
    const primary = await serveZone();
    const sections = `remote:\n  - id: primary\n    address: 127.0.0.1@${primary.server.port}\n`;
    const { server } = await serveZone({ master: "primary", file: "copies/%s.zone" }, { sections, text: null });
    await expect.poll(() => existsSync(`${server.directory}/copies/example.org.zone`)).toBe(true);
  });
});

describe.each(["reload", "restart"])("zonefile-load, at a %s", (moment) => {
  test.each([
    { mode: "whole", filed: 9, serial: 9 },
    { mode: "whole", filed: 5, serial: 5, says: "secondaries will not fetch the change; raise it above 5, or set" },
    { mode: "whole", filed: 4, serial: 5, says: "the serial went back to 4; raise it above 5", isRefused: true },
    { mode: "difference", filed: 9, serial: 9 },
    { mode: "difference", filed: 5, serial: 6, says: "the server takes the next one; raise it above 5, or set" },
    { mode: "difference", filed: 4, serial: 5, says: "the serial went back to 4; raise it above 5", isRefused: true },
    { mode: "difference-no-serial", filed: 4, serial: 6 },
    { mode: "difference-no-serial", filed: 5, serial: 6 },
    { mode: "difference-no-serial", filed: 9, serial: 6 },
  ])("$mode takes an edit from serial 5 to $filed as $serial", async ({ mode, filed, serial, says, isRefused }) => {
    const served = await serveZone({ ...NO_SERIAL, "zonefile-load": mode }, { text: zoneText(5) });
    served.edit(zoneText(filed, WWW));
    await (moment === "reload" ? served.gateway.reload() : served.restart());
    expect(await served.serial()).toBe(serial);
    expect(await served.ask("www A")).toEqual(isRefused ? [] : ["192.0.2.1"]);
    expect(served.log.filter((line) => /^(warning|error)/.test(line))).toEqual(
      says ? [expect.stringContaining(says)] : [],
    );
    if (serial !== 5) expect(await changesSince(served, 5)).toHaveLength(1);
  });
});

test.each([{ "dnssec-signing": "on" }, { "zonemd-generate": "zonemd-sha384" }, { "zonefile-load": "difference" }])(
  "with %j, which takes the serial past the file's, edits go on being loaded",
  async (options) => {
    const served = await serveZone({ ...options, "zonefile-sync": -1 });
    for (const address of ["192.0.2.1", "192.0.2.2", "192.0.2.3"]) {
      const serial = await served.serial();
      served.edit(zoneText(1, `www A ${address}`));
      await served.gateway.reload();
      expect([await served.serial(), await served.ask("www A")]).toEqual([serial + 1, [address]]);
    }
  },
);

test("a lowered serial is taken once the journal is purged", async () => {
  const served = await serveZone();
  await served.update("add a 300 TXT 1");
  await served.restart(() => served.edit(zoneText(1, WWW)));
  expect(served.logged()).toContain("or purge the zone's journal and restart");
  await control(served.gateway, "zone-purge example.org +journal");
  await served.restart();
  expect([await served.serial(), await served.ask("www A")]).toEqual([1, ["192.0.2.1"]]);
});

test("a file that is saved again with the same records changes nothing", async () => {
  const served = await serveZone(NO_SERIAL);
  await served.update("add a 300 TXT 1");
  await served.restart(() => served.edit(`; a comment\n${zoneText()}`));
  expect([await served.serial(), await served.ask("a TXT")]).toEqual([2, ['"1"']]);
});

test("an edit of an included file is noticed at a restart", async () => {
  const served = await serveZone(NO_SERIAL, { text: zoneText(1, "$INCLUDE hosts"), files: { hosts: WWW } });
  await served.restart(() => served.server.write({ files: { hosts: "www A 192.0.2.22" } }));
  expect([await served.serial(), await served.ask("www A")]).toEqual([2, ["192.0.2.22"]]);
});

test("semantic-checks: on applies to the zone's file", async () => {
  const served = await serveZone({ "semantic-checks": "on" }, { text: zoneText(1, "sub NS ns.sub") });
  expect(served.logged()).toMatch(/example\.org\.zone:5: .*ns\.sub\.example\.org/);
});
