import "../support/portable-udp.ts";
import { mkdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { recordRow, rowsOf, sqliteServer, sqlProvider, withTables, zoneRow } from "../authority/provider/databases.ts";
import { serve } from "../authority/provider/serving.ts";
import { configWith, OPEN_ACL, update, zoneText } from "../authority/update/updating.ts";
import { partsOf } from "../support/gateway.ts";
import { pauseNextUpdate } from "../support/inside.ts";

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

test("a commit has one config from start to end, and the next has the new one", async () => {
  const { gateway, server, reload, serial, answer } = await serve({ config: configWith(), zones });
  const paused = pauseNextUpdate(gateway);
  const updating = update(server, "add a 60 A 192.0.2.2");
  await paused.reached;
  const reloading = reload({ config: configWith({ "serial-policy": "unixtime" }) });
  await expect.poll(() => gateway.config.zone.get("example.org.")["serial-policy"]).toBe("unixtime");
  await answer("www.example.org A");
  paused.resume();
  await reloading;
  expect([await updating, await serial()]).toEqual(["NOERROR", 2]);
  await update(server, "add b 60 A 192.0.2.2");
  expect(await serial()).toBeGreaterThan(1e9);
});

describe("a zone that a reload moves while an update is under way", () => {
  async function move(running, changes) {
    const { gateway, server, answer, reload, restart, logged } = running;
    const paused = pauseNextUpdate(gateway);
    const updating = update(server, "add new 60 A 192.0.2.2");
    await paused.reached;
    const reloading = reload(changes());
    const answers = new Set();
    for (let i = 0; i < 30; i++) answers.add(await answer("ns.example.org A"));
    paused.resume();
    await reloading;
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
  const { gateway, server, reload, answer } = await serve({ config: OPEN_TEMPLATE, zones });
  const paused = pauseNextUpdate(gateway, "store");
  const updating = update(server, "add new 60 A 192.0.2.2");
  await paused.reached;
  await reload({ zones: {} });
  const reloading = reload({ zones });
  await expect.poll(() => answer("www.example.org A")).not.toBe("REFUSED");
  paused.resume();
  await reloading;
  expect([await updating, await answer("new.example.org A")]).toEqual(["NOERROR", "192.0.2.2"]);
});

test("a listener that throws fails no change, and the other listeners still hear", async () => {
  const { gateway, server, reload, answer, logged } = await serve({ config: OPEN_TEMPLATE, zones });
  for (const event of ["added", "changed", "reconfigured", "removed"]) {
    partsOf(gateway).zones.prependListener(event, () => {
      throw new Error("out of order");
    });
  }
  expect(await update(server, "add new 60 A 192.0.2.2")).toBe("NOERROR");
  expect(await answer("new.example.org A")).toBe("192.0.2.2");
  await reload({ zones: { "example.net": zoneText() } });
  expect([await answer("ns.example.net A"), await answer("ns.example.org A")]).toEqual(["192.0.2.53", "REFUSED"]);
  expect(logged('missed the event "changed": out of order')).toHaveLength(2);
});
