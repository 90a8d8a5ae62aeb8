import { expect, test } from "vitest";
import { control, exchange } from "../../admin/control/controlling.ts";
import { zoneText } from "../update/updating.ts";
import { serveZone } from "./serving.ts";

const OLD_BACKUP = zoneText(5, "www A 192.0.2.5");
const serve = (options) => serveZone(options, { text: zoneText(10, "www A 192.0.2.10") });

test.each([
  { "dnssec-signing": "on", "zonefile-sync": 0 },
  { "dnssec-signing": "on", "zonefile-sync": -1 },
  { "zonemd-generate": "zonemd-sha384", "zonefile-sync": -1 },
])("with difference and %j, a file older than the last loaded is refused until forced", async (options) => {
  const served = await serve({ "zonefile-load": "difference", ...options });
  if (options["zonefile-sync"] === 0) await expect.poll(served.logged).toContain("zone file written");
  served.edit(OLD_BACKUP);
  await served.gateway.reload();
  expect(served.logged()).toContain("the serial went back from 10 to 5");
  await served.restart();
  const [refusal] = await exchange(served.gateway, { command: "zone-reload", zone: "example.org", flags: "B" });
  expect(refusal.error).toBeDefined();
  expect([await served.serial(), await served.ask("www A")]).toEqual([11, ["192.0.2.10"]]);

  await control(served.gateway, "zone-reload example.org");
  expect([await served.serial(), await served.ask("www A")]).toEqual([12, ["192.0.2.5"]]);
});

test("a forced reload takes an unsigned zone's older file under the next serial", async () => {
  const served = await serve({});
  served.edit(OLD_BACKUP);
  await control(served.gateway, "zone-reload example.org");
  expect([await served.serial(), await served.ask("www A")]).toEqual([11, ["192.0.2.5"]]);
});

test("with whole, a signed zone takes an older file as Knot does, with a warning", async () => {
  const served = await serve({ "dnssec-signing": "on", "zonefile-sync": -1 });
  served.edit(OLD_BACKUP);
  await served.gateway.reload();
  expect(served.logged()).toMatch(/warning: .*the serial went back from 10 to 5/);
  expect([await served.serial(), await served.ask("www A")]).toEqual([12, ["192.0.2.5"]]);
});

test("not even a forced reload undoes updates that the file lacks", async () => {
  const served = await serve({ "zonefile-sync": -1 });
  await served.update("add a 300 TXT 1");
  served.edit(OLD_BACKUP);
  await expect(control(served.gateway, "zone-reload example.org")).rejects.toThrow("updates that it lacks");
  expect(await served.ask("a TXT")).toEqual(['"1"']);
});
