import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Journal } from "../../../gateway/authority/store/journal.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { linesOf, zoneOf } from "../../support/zones.ts";
import { BULK, zoneText } from "../update/updating.ts";
import { serveZone } from "./serving.ts";

const backUp = (served, directory) => served.gateway.store.backup(served.gateway.zones, directory);
const restore = (served, directory) => served.gateway.store.restore(served.gateway.zones, directory);

test("a backup taken amid updates holds one version, which another server restores", async () => {
  const served = await serveZone({}, { text: zoneText(1, BULK) });
  const directory = scratchDirectory();
  await served.update("add h2 300 TXT x");
  let isDone = false;
  const saving = backUp(served, directory).finally(() => (isDone = true));
  for (let i = 3; !isDone; i++) expect(await served.update(`add h${i} 300 TXT x`)).toBe("NOERROR");
  await saving;
  expect(served.serial()).toBeGreaterThan(2);

  const other = await serveZone({}, { text: null });
  await restore(other, directory);
  await other.restart();
  expect([other.serial(), other.lines().length]).toEqual([2, 2404]);
  expect(linesOf(zoneOf(other.fileText()))).toEqual(other.lines());
});

test.each([0, -1])("a restore takes the records back and the serial forward, with zonefile-sync %i", async (sync) => {
  const text = `; the operator's own\n${zoneText()}`;
  const served = await serveZone({ "zonefile-sync": sync }, { text });
  const directory = scratchDirectory();
  await served.update("add kept 300 TXT x");
  await backUp(served, directory);
  await served.update("add undone 300 TXT x", "delete kept");
  await restore(served, directory);
  await served.restart();
  expect([served.serial(), await served.ask("kept TXT"), await served.ask("undone TXT")]).toEqual([4, ['"x"'], []]);
  expect([...served.gateway.store.changesSince(served.zone(), 3)]).toHaveLength(1);
  expect(linesOf(zoneOf(served.fileText()))).toEqual(sync < 0 ? linesOf(zoneOf(text)) : served.lines());
  expect(served.fileText().startsWith("; the operator's own")).toBe(sync < 0);
});

test("the live storage is no place for a backup, and an empty directory is none", async () => {
  const served = await serveZone();
  await expect(backUp(served, served.server.directory)).rejects.toThrow("holds the journal that is in use");
  await expect(restore(served, scratchDirectory())).rejects.toThrow("holds no backup");
});

test("a flush writes elsewhere on request, and over a file that is never synced only by force", async () => {
  const served = await serveZone({ "zonefile-sync": -1 });
  const flush = (options) => served.gateway.store.flush(served.zone(), options);
  const directory = scratchDirectory();
  await served.update("add a 300 TXT 1");
  await flush({ directory });
  expect(linesOf(zoneOf(readFileSync(join(directory, "example.org.zone"), "utf8")))).toEqual(served.lines());
  await expect(flush()).rejects.toThrow("zonefile-sync is -1");
  await flush({ force: true });
  expect(served.fileText()).toContain("a.example.org.");
  served.edit(zoneText(7));
  await served.update("add b 300 TXT 1");
  await expect(flush({ force: true })).rejects.toThrow("has an edit that has not been loaded");
});

test("a purge deletes the journal, the file, or what is left of zones that are gone", async () => {
  const served = await serveZone({ "zonefile-sync": -1 });
  await served.update("add a 300 TXT 1");
  await served.gateway.store.purge("example.org.", new Set(["journal"]));
  await served.restart();
  expect(served.serial()).toBe(1);

  await served.update("add a 300 TXT 1");
  await served.gateway.store.purge("example.org.", new Set(), served.file);
  expect(existsSync(served.file)).toBe(false);
  const purgeOrphans = async () => {
    await served.gateway.store.purgeOrphans(new Set(["journal"]));
    const journal = new Journal(join(served.server.directory, "journal"), served.gateway.background);
    return Promise.resolve(journal.zones()).finally(() => journal.close());
  };
  expect(await purgeOrphans()).toEqual(["example.org."]);
  await served.restart(() => served.server.write({ config: "", zones: {} }));
  expect(await purgeOrphans()).toEqual([]);
});
