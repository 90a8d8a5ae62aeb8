import { EventEmitter } from "node:events";
import { setImmediate } from "node:timers/promises";
import { onTestFinished, vi } from "vitest";
import { encodeMessage } from "../../engine/wire/message.ts";
import { ProviderService } from "../../gateway/authority/provider/service.ts";
import { StoreService } from "../../gateway/authority/store/service.ts";
import { UpdateService } from "../../gateway/authority/update/service.ts";
import { given } from "../../gateway/platform/context.ts";
import { updateMessage } from "../authority/update/updating.ts";
import { decodeReply } from "../support/dns-client.ts";
import { answering, buildParts, overUdp } from "../support/parts.ts";
import "../support/portable-udp.ts";
import { mkdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { recordRow, rowsOf, sqliteServer, sqlProvider, withTables, zoneRow } from "../authority/provider/databases.ts";
import { serve } from "../authority/provider/serving.ts";
import { configWith, OPEN_ACL, zoneText } from "../authority/update/updating.ts";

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

/** The parts that an update passes. One can be stopped at a step of its commit, as signing or a slow disk would. */
async function buildPrimary(setup = { config: OPEN_TEMPLATE, zones }) {
  const parts = await buildParts(setup, (context) => {
    const server = answering(context);
    const uses = given(context, { ...server, secondaries: new EventEmitter(), sourceOf: () => context.files });
    return {
      ...server,
      providers: new ProviderService(uses),
      store: new StoreService(uses),
      updates: new UpdateService(uses),
    };
  });
  async function add(owner) {
    const client = { transport: "tcp", address: Uint8Array.of(127, 0, 0, 1), port: 1 };
    const send = vi.fn(async () => {});
    await parts.dispatcher.dispatch(encodeMessage(updateMessage([`add ${owner} 60 A 192.0.2.2`])), client, send);
    return decodeReply(send.mock.calls[0][0]).rcode;
  }
  /** Gives the function that lets the update go on, which gives its rcode. */
  async function addUpTo(step, owner) {
    const [reached, resumed] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
    const pause = (next) => reached.resolve() ?? resumed.promise.then(() => next);
    parts.zones.steps.unshift({ [step]: ({ kind }, next) => (kind === "edit" ? pause(next) : next) });
    onTestFinished(() => resumed.resolve());
    const adding = add(owner);
    await reached.promise;
    return () => resumed.resolve() ?? adding;
  }
  function answer(name) {
    const { rcode, answer } = overUdp(parts, `${name} A`);
    return answer[0]?.split(" ").at(-1) ?? rcode;
  }
  return { ...parts, zone: () => parts.zones.get("example.org."), add, addUpTo, answer };
}

test("a commit has one config from start to end, and the next has the new one", async () => {
  const { reload, zone, add, addUpTo } = await buildPrimary({ config: configWith(), zones });
  const finish = await addUpTo("complete", "a");
  const redeclared = vi.spyOn(zone(), "redeclare");
  const reloading = reload({ config: configWith({ "serial-policy": "unixtime" }) });
  await expect.poll(() => redeclared).toHaveBeenCalled();
  expect([await finish(), zone().contents.serial]).toEqual(["NOERROR", 2]);
  await reloading;
  await add("b");
  expect(zone().contents.serial).toBeGreaterThan(1e9);
});

describe("a zone that a reload moves while an update is under way", () => {
  async function move({ zone, addUpTo, answer, reload, stop, configPath, logged }, changes) {
    const finish = await addUpTo("complete", "new");
    const reloading = reload(changes());
    const answers = new Set();
    await expect
      .poll(() => answers.add(answer("ns.example.org")) && zone().awaitsOtherSettings, { interval: 1 })
      .toBe(true);
    const updating = finish();
    for (let i = 0; i < 30; i++) answers.add(await setImmediate(answer("ns.example.org")));
    await reloading;
    expect([...answers]).toEqual(["192.0.2.53"]);
    expect(logged.filter((line) => line.includes("removed"))).toEqual([]);
    expect([await updating, answer("new.example.org")]).toEqual(["NOERROR", "192.0.2.2"]);
    await stop();
    expect((await buildPrimary({ configPath })).answer("new.example.org")).toBe("192.0.2.2");
  }

  test("to a folder answers throughout, and keeps the update", async () => {
    const running = await buildPrimary();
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
    const running = await buildPrimary();
    await move(running, () => ({ config: OPEN_TEMPLATE + sqlProvider(database), zones: {} }));
    expect(await rowsOf(database, "SELECT content FROM records WHERE name = 'new'")).toEqual(["192.0.2.2"]);
  });
});

test("a zone that is removed and added again starts from what its last commit stored", async () => {
  const { reload, addUpTo, answer } = await buildPrimary();
  const finish = await addUpTo("store", "new");
  await reload({ zones: {} });
  const reloading = reload({ zones });
  await expect.poll(() => answer("www.example.org")).not.toBe("REFUSED");
  const updating = finish();
  await reloading;
  expect([await updating, answer("new.example.org")]).toEqual(["NOERROR", "192.0.2.2"]);
});

test("a listener that throws fails no change, and the other listeners still hear", async () => {
  const { add, answer, reload, logged, ...parts } = await buildPrimary();
  for (const event of ["added", "changed", "reconfigured", "removed"]) {
    parts.zones.prependListener(event, () => {
      throw new Error("out of order");
    });
  }
  expect([await add("new"), answer("new.example.org")]).toEqual(["NOERROR", "192.0.2.2"]);
  await reload({ zones: { "example.net": zoneText() } });
  expect([answer("ns.example.net"), answer("ns.example.org")]).toEqual(["192.0.2.53", "REFUSED"]);
  expect(logged.filter((line) => line.includes('missed the event "changed": out of order'))).toHaveLength(2);
});
