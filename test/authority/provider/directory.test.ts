import { existsSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { POLLED, startInProcess } from "../../support/gateway.ts";
import { zoneStatuses } from "../../support/operator.ts";
import { OPEN_ACL, update, zoneText } from "../update/updating.ts";
import { serve } from "./serving.ts";

const FOLDER = `provider:\n  - id: files\n    type: directory\n    path: zones\n${POLLED}`;
const OPEN = `${OPEN_ACL}template:\n  - id: default\n    acl: local\n`;
const www = (serial: number) => zoneText(serial, `www A 192.0.2.${serial}`);

async function start(files, config = "") {
  const inFolder = (named) => Object.fromEntries(Object.entries(named).map(([name, text]) => [`zones/${name}`, text]));
  const running = await serve({ config: config + FOLDER, files: inFolder(files) });
  return Object.assign(running, {
    path: (name: string) => join(running.server.directory, "zones", name),
    save: (named) => running.server.write({ files: inFolder(named) }),
    settle: () => running.poll().then(running.poll),
  });
}

test("a zone is named by its text or its file, and leftovers are passed over", async () => {
  const { gateway, log } = await start({
    "a.test": www(1),
    "B.test.zone": www(1),
    "db.c.test": www(1).replaceAll("\n", "\r\n"),
    whatever: `$ORIGIN d.test.\n${www(1)}`,
    "bind.txt": "$ORIGIN .\ne.test 60 SOA ns.e.test. a.e.test. 1 1 1 1 1\n",
    "f.test.zone": Buffer.from(`\ufeff${www(1)}`, "utf16le"),
    "g.test.dns": www(1),
    "h.test.zone.txt": www(1),
    "db.i.test.TXT": www(1),
    ...Object.fromEntries(["x.test~", ".x.test.swp", "#x.test#", "x.test.bak", "x.test.new"].map((n) => [n, www(1)])),
    "README.md": "These are our zones.\n",
    "old/x.test": www(1),
  });
  const served = (await zoneStatuses(gateway)).map(({ name, serial }) => `${name} ${serial}`);
  expect(served.sort()).toEqual([..."abcdefghi"].map((label) => `${label}.test. 1`));
  expect(log.filter((line) => !line.startsWith("info"))).toEqual([]);
});

test("added, changed and removed files are noticed on the clock, includes too", async () => {
  const { answer, save, path, clock } = await start({ "a.test": www(1), "b.test": www(1) });
  const eventually = (question: string) => expect.poll(() => clock.advance(10).then(() => answer(question)));
  save({ "a.test": www(2), "c.test": zoneText(1, "$INCLUDE hosts"), hosts: "www A 192.0.2.7\n" });
  rmSync(path("b.test"));
  await eventually("www.a.test A").toBe("192.0.2.2");
  await eventually("www.b.test A").toBe("REFUSED");
  await eventually("www.c.test A").toBe("192.0.2.7");
  save({ hosts: "www A 192.0.2.8\n" });
  await eventually("www.c.test A").toBe("192.0.2.8");
});

test("a file that is being written, emptied, broken or replaced does no harm", async () => {
  const { answer, save, poll, settle, path, logged, restart } = await start({ "a.test": www(1) });
  const steps = [
    () => poll(save({ "a.test": zoneText(2) })),
    () => settle(save({ "a.test": www(25).slice(0, -2) })),
    () =>
      settle(save({ "a.test": "" }))
        .then(settle)
        .then(settle),
    () => settle(save({ "a.test": zoneText(2, "www A nonsense") })),
    () => poll(rmSync(path("a.test"))),
  ];
  for (const step of steps) {
    await step();
    expect(await answer("www.a.test A")).toBe("192.0.2.1");
  }
  expect(logged("a.test:5: ")).toHaveLength(1);
  await settle(save({ "a.test": www(3) }));
  await restart(() => save({ "a.test": "" }));
  expect(await answer("www.a.test A")).toBe("192.0.2.3");
});

test("a folder that has gone is an outage, not an empty list", async () => {
  const { answer, path, settle, logged, restart, poll } = await start({ "a.test": www(1) });
  renameSync(path(""), path("../away"));
  await settle();
  expect(await answer("www.a.test A")).toBe("192.0.2.1");
  expect(logged("cannot read the folder")).toHaveLength(1);
  await restart();
  expect(await answer("www.a.test A")).toBe("192.0.2.1");
  await poll(renameSync(path("../away"), path("")));
  expect(await answer("www.a.test A")).toBe("192.0.2.1");
});

test("an update while the folder is gone does not make a new folder that lacks the other zones", async () => {
  const { server, answer, path, settle, restart } = await start({ "a.test": www(1), "example.org": www(1) }, OPEN);
  renameSync(path(""), path("../away"));
  expect(await update(server, "add new 60 A 192.0.2.9")).toBe("NOERROR");
  await restart();
  const answers = () => Promise.all(["www.a.test A", "new.example.org A"].map(answer));
  expect([existsSync(path("")), ...(await answers())]).toEqual([false, "192.0.2.1", "192.0.2.9"]);
  await settle(renameSync(path("../away"), path("")));
  expect(await answers()).toEqual(["192.0.2.1", "192.0.2.9"]);
});

test("of two files with one zone, the one named after it is used", async () => {
  const { answer, logged } = await start({ "a-copy": `$ORIGIN a.test.\n${www(2)}`, "a.test": www(1) });
  expect(await answer("www.a.test A")).toBe("192.0.2.1");
  expect(logged("both hold a.test.")).toHaveLength(1);
});

test("an update is written to the zone's own file, and outlives the polls", async () => {
  const { server, answer, path, settle, serial } = await start({ "db.example.org": www(1) }, OPEN);
  expect(await update(server, "add new 60 A 192.0.2.9")).toBe("NOERROR");
  await expect.poll(() => readFileSync(path("db.example.org"), "utf8")).toContain("192.0.2.9");
  await settle();
  expect([await answer("new.example.org A"), await serial()]).toEqual(["192.0.2.9", 2]);
});

test("an alias follows its zone's file, and takes no update of its own", async () => {
  const zone = "zone:\n  - domain: example.net\n";
  const config = `${OPEN}${zone}    alias: [example.org]\n`;
  const { server, answer, reload, logged } = await serve({ config, zones: { "example.net": www(1) } });
  expect(await answer("www.example.org A")).toBe("192.0.2.1");
  await reload({ zones: { "example.net": www(2) } });
  expect(await answer("www.example.org A")).toBe("192.0.2.2");
  expect(await update(server, "add new 60 A 192.0.2.9")).toBe("REFUSED");
  expect(logged("is an alias of example.net.; change that zone")).toHaveLength(1);
  await reload({ config: zone });
  expect(await answer("www.example.org A")).toBe("REFUSED");
});

test("a plugin's zones follow what it returns, and stay while it fails", async () => {
  const code = `import { readFileSync } from "node:fs";
    export default ({ options }) => ({
      zones: () => [{ name: "example.org", text: readFileSync(new URL(options.from, import.meta.url), "utf8") }],
    });`;
  const config = 'provider:\n  - id: own\n    type: plugin\n    file: own.mjs\n    options: ["from=text"]\n';
  const { server, answer, poll, serial, restart } = await serve({
    config: OPEN + config + POLLED,
    files: { "own.mjs": code, text: www(1) },
  });
  await poll(server.write({ files: { text: zoneText(1, "www A 192.0.2.2") } }));
  expect([await answer("www.example.org A"), await serial("example.org.")]).toEqual(["192.0.2.2", 2]);
  expect(await update(server, "add new 60 A 192.0.2.9")).toBe("REFUSED");
  await restart(() => rmSync(join(server.directory, "text")));
  expect(await answer("www.example.org A")).toBe("192.0.2.2");
});

test.each(["off", "on"])("require-zones refuses a start with no zone, with async-start %s", async (async) => {
  const config = `server:\n    require-zones: on\n    async-start: ${async}\n`;
  const empty = startInProcess({ config: config + FOLDER, files: { "zones/README": "" } });
  await expect(empty).rejects.toThrow("there is no zone to serve");
  expect(await (await start({ "a.test": www(1) }, config)).answer("www.a.test A")).toBe("192.0.2.1");
});
