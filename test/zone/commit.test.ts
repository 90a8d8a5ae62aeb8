import { vi } from "vitest";
import { changeRRsets } from "../../gateway/admin/operations/records.ts";
import { StoreService } from "../../gateway/authority/store/service.ts";
import { command } from "../admin/control/controlling.ts";
import { answering, buildParts, overUdp } from "../support/parts.ts";
import { linesOf } from "../support/zones.ts";
import "../support/portable-udp.ts";
import { mkdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { recordRow, rowsOf, sqliteServer, sqlProvider, withTables, zoneRow } from "../authority/provider/databases.ts";
import { serve } from "../authority/provider/serving.ts";
import { configWith, OPEN_ACL, update, zoneText } from "../authority/update/updating.ts";

const sqlite = sqliteServer();
const OPEN_TEMPLATE = `${OPEN_ACL}template:\n  - id: default\n    acl: local\n`;
const zones = { "example.org": zoneText(1, "www A 192.0.2.1") };

describe("a database's zone without autoGenerateSerial", () => {
  const RAISE = "UPDATE zones SET serial = serial + 1";
  async function start(...rows) {
    const database = await withTables(sqlite, zoneRow(1, "example.org.", false), ...rows);
    const running = await serve({ config: sqlProvider(database) });
    const edit = (...statements) => database.query(statements.join(";")).then(running.poll);
    return { ...running, database, edit };
  }
  async function startAhead() {
    const running = await start(recordRow(1, "www", "ALIAS", "ns"));
    await expect.poll(() => running.serial()).toBe(11);
    return running;
  }

  test("keeps the serial that the row has kept", async () => {
    const { edit, serial, answer } = await start();
    await edit(recordRow(1, "a", "A", "192.0.2.1"));
    expect([await answer("a.example.org A"), await serial()]).toEqual(["192.0.2.1", 10]);
  });

  test("gets a later serial when the row is raised to one that an ALIAS has used", async () => {
    const { edit, serial } = await startAhead();
    await edit(recordRow(1, "a", "A", "192.0.2.1"), RAISE);
    expect(await serial()).toBe(12);
  });

  test("gets a later serial when the row is behind", async () => {
    const { edit, serial } = await startAhead();
    await edit(recordRow(1, "a", "A", "192.0.2.1"));
    expect(await serial()).toBe(12);
  });

  test("gets a later serial when the row is raised while the server is down", async () => {
    const { database, restart, serial } = await startAhead();
    await restart(() => database.query(`${recordRow(1, "a", "A", "192.0.2.1")};${RAISE}`));
    expect(await serial()).toBe(12);
  });

  test("gets a later serial when it takes over from a file with the row's", async () => {
    const database = await withTables(sqlite, zoneRow(1, "example.org.", false));
    const { reload, serial } = await serve({ config: sqlProvider(database), zones: { "example.org": zoneText(10) } });
    await reload({ zones: {} });
    expect(await serial()).toBe(11);
  });
});

/** The zone set with its store. An edit can be stopped at a step of its commit, as a slow disk would stop it. */
async function buildStored() {
  const parts = await buildParts({ config: configWith(), zones }, (context) => ({ store: new StoreService(context) }));
  const zone = () => parts.zones.get("example.org.");
  const add = (owner) => changeRRsets(zone(), [{ owner, type: "A", ttl: 60, data: ["192.0.2.2"] }]);
  async function addUpTo(step, owner) {
    const [reached, resumed] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
    parts.zones.steps.unshift({ [step]: async (_, next) => reached.resolve() ?? resumed.promise.then(() => next) });
    const adding = add(owner);
    await reached.promise;
    return () => resumed.resolve() ?? adding;
  }
  return { ...parts, zone, add, addUpTo };
}

test("a commit has one config from start to end, and the next has the new one", async () => {
  const { reload, zone, add, addUpTo } = await buildStored();
  const finish = await addUpTo("complete", "a");
  const redeclared = vi.spyOn(zone(), "redeclare");
  const reloading = reload({ config: configWith({ "serial-policy": "unixtime" }) });
  await expect.poll(() => redeclared).toHaveBeenCalled();
  expect((await finish()).serial).toBe(2);
  await reloading;
  expect((await add("b")).serial).toBeGreaterThan(1e9);
});

describe("a zone that a reload moves while an update is under way", () => {
  async function move(running, changes) {
    const { gateway, server, answer, reload, restart, logged } = running;
    await reload({ config: `external:\n  - id: pause\n${OPEN_TEMPLATE}    external-validation: pause\n` });
    const updating = update(server, "add new 60 A 192.0.2.2");
    await expect.poll(() => logged("is waiting for external validation")).toHaveLength(1);
    const reloading = reload(changes());
    const answers = new Set();
    for (let i = 0; i < 30; i++) answers.add(await answer("ns.example.org A"));
    await reloading;
    // The version that waited is given up for the new source, so the command reports that it was not stored.
    await command(gateway, "zone-commit example.org").catch(() => {});
    expect([...answers]).toEqual(["192.0.2.53"]);
    expect(logged("removed")).toEqual([]);
    expect([await updating, await answer("new.example.org A")]).toEqual(["NOERROR", "192.0.2.2"]);
    await restart();
    expect(await answer("new.example.org A")).toBe("192.0.2.2");
  }

  test("to a folder answers throughout, and keeps the update", async () => {
    const running = await serve({ config: OPEN_TEMPLATE, zones });
    const { directory } = running.server;
    await move(running, () => {
      mkdirSync(join(directory, "folder"));
      renameSync(join(directory, "example.org.zone"), join(directory, "folder/example.org.zone"));
      const provider = `provider:\n  - id: folder\n    type: directory\n    path: ${join(directory, "folder")}\n`;
      return { config: OPEN_TEMPLATE + provider, zones: {} };
    });
  });

  test("to a database answers throughout, and has the update in its rows", async () => {
    const database = await withTables(sqlite, zoneRow(1, "example.org."));
    const running = await serve({ config: OPEN_TEMPLATE, zones });
    await move(running, () => ({ config: OPEN_TEMPLATE + sqlProvider(database), zones: {} }));
    expect(await rowsOf(database, "SELECT content FROM records WHERE name = 'new'")).toEqual(["192.0.2.2"]);
  });
});

test("a zone that is removed and added again starts from what its last commit stored", async () => {
  const { reload, zone, addUpTo } = await buildStored();
  const finish = await addUpTo("store", "new");
  await reload({ config: "", zones: {} });
  const reloading = reload({ config: configWith(), zones });
  await expect.poll(zone).toBeDefined();
  expect((await finish()).changed).toBe(true);
  await reloading;
  expect(linesOf(zone().contents)).toContain("new.example.org. 60 IN A 192.0.2.2");
});

test("a listener that throws fails no change, and the other listeners still hear", async () => {
  const parts = await buildParts({ zones }, answering);
  const answer = (name) => overUdp(parts, `${name} A`);
  for (const event of ["added", "changed", "reconfigured", "removed"]) {
    parts.zones.prependListener(event, () => {
      throw new Error("out of order");
    });
  }
  await changeRRsets(parts.zones.get("example.org."), [{ owner: "new", type: "A", ttl: 60, data: ["192.0.2.2"] }]);
  expect(answer("new.example.org").answer).toEqual(["new.example.org. 60 A 192.0.2.2"]);
  await parts.reload({ zones: { "example.net": zoneText() } });
  expect([answer("ns.example.net").answer, answer("ns.example.org").rcode]).toEqual([
    [expect.stringContaining("192.0.2.53")],
    "REFUSED",
  ]);
  expect(parts.logged.filter((line) => line.includes('missed the event "changed": out of order'))).toHaveLength(2);
});
