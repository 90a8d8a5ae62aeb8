import { readdirSync } from "node:fs";
import { POLLED } from "../../support/gateway.ts";
import "../../support/portable-udp.ts";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { readMembers } from "../../../engine/catalog/members.ts";
import { rcodeName } from "../../../engine/protocol.ts";
import { decodeMessage, encodeMessage } from "../../../engine/wire/message.ts";
import { command, control } from "../../admin/control/controlling.ts";
import { servedZone, statusOf, zoneNames } from "../../support/operator.ts";
import { exchangeTcp } from "../../support/transports.ts";
import { serve } from "../provider/serving.ts";
import { OPEN_ACL, updateMessage, zoneText } from "../update/updating.ts";
import { catalogText, consumerOf, PRODUCER } from "./configs.ts";

const www = (serial: number) => zoneText(serial, `www A 192.0.2.${serial}`);
const FOLDER = `provider:\n  - id: files\n    type: directory\n    path: zones\n${POLLED}`;

/** A primary with a hand-written catalog, and its consumer. It has a.test, b.test and any `others`. */
async function startPair(records: string, more = "", files = {}, others = []) {
  const config = `${PRODUCER.split("template:")[0]}template:\n  - id: default\n    acl: replicas\n`;
  let serial = 1;
  const zones = { "catalog.invalid": catalogText(1, records), "a.test": www(5), "b.test": www(5) };
  const entries = [
    ...Object.keys(zones).map((name) => [name, `${name}.zone`]),
    ...others.map((name) => [name, "a.test.zone"]),
  ];
  const listed = entries.map(([name, file]) => `  - domain: ${name}\n    file: ${file}\n`).join("");
  const primary = await serve({ config: `${config}zone:\n${listed}`, zones });
  const consumer = await serve({ config: consumerOf(primary.server, more), files });
  const follow = () => command(consumer.gateway, "zone-refresh catalog.invalid");
  await follow();
  const list = async (records: string, version?: number) => {
    await primary.reload({ zones: { ...zones, "catalog.invalid": catalogText(++serial, records, version) } });
    await follow();
  };
  const has = (file: string) => existsSync(join(consumer.server.directory, file));
  return Object.assign(consumer, { primary, list, has });
}

test("members come and go with the catalog, take their group's template, and outlast a broken catalog", async () => {
  const pair = await startPair("1.zones PTR a.test.\n2.zones PTR b.test.\ngroup.2.zones TXT grouped");
  const { answer, list, has, logged, restart } = pair;
  await expect.poll(() => [has("a.test.zone"), has("grouped-b.test")]).toEqual([true, true]);
  expect([await answer("www.a.test A"), await answer("version.catalog.invalid TXT")]).toEqual(["192.0.2.5", "REFUSED"]);
  const { catalog } = await statusOf(pair.gateway, "b.test.");
  expect(catalog).toEqual({ role: "member", zone: "catalog.invalid.", group: "grouped", followed: true });
  await list("", 1);
  await expect.poll(() => logged("the catalog is broken")).toHaveLength(1);
  await restart();
  expect(await answer("www.b.test A")).toBe("192.0.2.5");
  await list("1.zones PTR a.test.");
  await expect
    .poll(async () => [await answer("www.b.test A"), has("grouped-b.test"), has("a.test.zone")])
    .toEqual(["REFUSED", false, true]);
});

test("a new label starts a member afresh", async () => {
  const { primary, list, answer, gateway, has } = await startPair("1.zones PTR a.test.");
  await expect.poll(() => has("a.test.zone")).toBe(true);
  const offer = (serial) => {
    primary.server.write({ files: { "a.test.zone": www(serial) } });
    return control(primary.gateway, "zone-purge a.test +expire +journal", "zone-reload a.test");
  };
  await offer(9);
  await command(gateway, "zone-refresh a.test", "zone-flush a.test");
  await offer(5);
  expect(await answer("www.a.test A")).toBe("192.0.2.9");
  expect(await primary.serial("a.test.")).toBe(5);
  await list("2.zones PTR a.test.");
  await expect.poll(() => answer("www.a.test A")).toBe("192.0.2.5");
});

test("a member's name reaches neither outside storage nor another zone or its file", async () => {
  const own = "  - domain: a.test\n    file: b.test.zone\n";
  const names = String.raw`a.test. b.test. \.\./\.\./x. /etc/x. \.\.. .`.split(" ");
  const records = names.map((name, i) => `${i}.zones PTR ${name}`).join("\n");

  const pair = await startPair(records, own, { "b.test.zone": www(1) }, names.slice(2));
  const { gateway, server, answer, list, logged } = pair;
  // Each of the six zones has its file there.
  await expect.poll(() => readdirSync(server.directory).filter((name) => name.endsWith(".zone"))).toHaveLength(6);
  expect(await zoneNames(gateway)).toHaveLength(6);
  expect(logged("b.test. in catalog.invalid. is ignored, as")).toHaveLength(1);
  await list("");
  await expect
    .poll(async () => [(await zoneNames(gateway)).length, await answer("www.a.test A")])
    .toEqual([2, "192.0.2.1"]);
  expect(readFileSync(join(server.directory, "b.test.zone"), "utf8")).toBe(www(1));
});

test("a generated catalog follows the config and the providers, and drops nothing during an outage", async () => {
  const grouped = "  - domain: a.test\n    catalog-group: grouped\n";
  const files = { "a.test.zone": www(1), "zones/b.test": www(1) };
  const running = await serve({ config: PRODUCER + grouped + FOLDER, files });
  const { server, reload, restart, serial, poll, clock } = running;
  const listed = async () => {
    const members = readMembers(await servedZone(running.gateway, "catalog.invalid."));
    return [...members].map(([name, { groups }]) => [name, ...groups].join(" ")).sort();
  };
  expect([await listed(), await serial("catalog.invalid.")]).toEqual([["a.test. grouped", "b.test."], clock.now()]);
  await restart();
  expect(await serial("catalog.invalid.")).toBe(clock.now());
  await reload({ config: `${PRODUCER}  - domain: a.test\n${FOLDER}` });
  expect([await listed(), await serial("catalog.invalid.")]).toEqual([["a.test.", "b.test."], clock.now() + 1]);

  await restart(() => {
    for (const gone of ["zones", "providers"]) rmSync(join(server.directory, gone), { recursive: true });
  });
  expect(await listed()).toEqual(["a.test.", "b.test."]);
  await poll(server.write({ files: { "zones/c.test": www(1) } }));
  await expect.poll(listed).toEqual(["a.test.", "c.test."]);
});

test("a purged catalog's members go, and come back with the catalog", async () => {
  const { gateway, primary, answer, has, list } = await startPair("1.zones PTR a.test.");
  await expect.poll(() => has("a.test.zone")).toBe(true);
  await control(gateway, "zone-purge +catalog catalog.invalid");
  expect([await answer("www.a.test A"), has("a.test.zone")]).toEqual(["REFUSED", false]);
  await list("1.zones PTR a.test.");
  await expect.poll(() => has("a.test.zone")).toBe(true);
  await primary.gateway.stop();
  await control(gateway, "zone-purge +expire catalog.invalid");
  expect(await answer("www.a.test A")).toBe("192.0.2.5");
  await control(gateway, "zone-purge catalog.invalid");
  expect([await answer("www.a.test A"), has("a.test.zone")]).toEqual(["REFUSED", false]);
});

test("every zone can be purged at once, a catalog and its members among them", async () => {
  const { gateway, primary, has, logged } = await startPair("1.zones PTR z.test.\n2.zones PTR a.test.");
  await expect.poll(() => has("a.test.zone")).toBe(true);
  await primary.gateway.stop();
  await control(gateway, "zone-purge --");
  expect([(await zoneNames(gateway)).length, logged("no longer served")]).toEqual([1, []]);
});

test.each([
  ["keeps its label", [], [], true],
  ["gets a new label if it was purged before it left", ["zone-purge +timers a.test"], [], false],
  ["gets a new label if it was purged as an orphan", [], ["zone-purge +orphan a.test"], false],
  ["gets a new label if all orphans were purged", [], ["zone-purge +orphan --"], false],
])("a member that is added again %s", async (_, before, after, isSame) => {
  const config = `${PRODUCER}  - domain: a.test\n`;
  const running = await serve({ config, files: { "a.test.zone": www(1) } });
  const label = async () => readMembers(await servedZone(running.gateway, "catalog.invalid.")).get("a.test.")?.id;
  const first = await label();
  await control(running.gateway, ...before);
  await running.reload({ config });
  expect(await label()).toBe(first);
  await running.reload({ config: PRODUCER });
  expect(await label()).toBeUndefined();
  await control(running.gateway, ...after);
  await running.restart();
  await running.reload({ config });
  expect([(await label()).length, (await label()) === first]).toEqual([20, isSame]);
});

test("an edit that would break a catalog is refused, whichever way it comes", async () => {
  const config = `${OPEN_ACL}zone:
  - domain: catalog.invalid\n    acl: local\n    catalog-role: interpret\n    catalog-template: default\n`;
  const files = { "catalog.invalid.zone": catalogText(1, "1.zones PTR a.test.") };
  const { gateway, server, serial, logged } = await serve({ config, files });
  const update = async (line) => {
    const reply = await exchangeTcp(server, Buffer.from(encodeMessage(updateMessage([line], "catalog.invalid"))));
    return rcodeName(decodeMessage(reply).rcode);
  };
  for (const line of ["delete version", "add 1.zones 0 PTR b.test.", "add 2.zones 0 PTR a.test."]) {
    expect(await update(line)).toBe("REFUSED");
  }
  await control(gateway, "zone-begin catalog.invalid", "zone-unset catalog.invalid version");
  await expect(control(gateway, "zone-commit catalog.invalid")).rejects.toThrow("the catalog would be broken");
  await control(gateway, "zone-abort catalog.invalid");
  expect([await serial("catalog.invalid."), logged("the catalog would be broken").length > 0]).toEqual([1, true]);
  expect(await update("add 2.zones 0 PTR b.test.")).toBe("NOERROR");
});

test("the stored lists of format 1 open", async () => {
  const catalog = "zone:\n  - domain: catalog.invalid\n    catalog-role: interpret\n    catalog-template: default\n";
  const list = readFileSync(join(import.meta.dirname, "../../fixtures/zone-lists-1.sqlite"));
  const files = { "providers/providers.sqlite": list, "catalog/members.sqlite": list };
  const { gateway } = await serve({
    config: `${catalog}provider:\n  - id: db\n    type: sql\n    url: sqlite:gone\n`,
    files,
  });
  expect(await zoneNames(gateway)).toEqual(["a.test.", "alias.test.", "b.test.", "catalog.invalid."]);
});
