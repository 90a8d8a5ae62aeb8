import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { command, control } from "../../admin/control/controlling.ts";
import { servedZone } from "../../support/operator.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { linesOf, zoneOf } from "../../support/zones.ts";
import { BULK, zoneText } from "../update/updating.ts";
import { changesSince, inJournal, serveZone } from "./serving.ts";

const backUp = (served, directory) => command(served.gateway, `zone-backup +journal +backupdir ${directory}`);
const restore = (served, directory) => command(served.gateway, `zone-restore +journal +backupdir ${directory}`);

test("a backup taken amid updates holds one version, which another server restores", async () => {
  const served = await serveZone({}, { text: zoneText(1, BULK) });
  const directory = scratchDirectory();
  await served.update("add h2 300 TXT x");
  let isDone = false;
  const saving = backUp(served, directory).finally(() => (isDone = true));
  for (let i = 3; !isDone; i++) expect(await served.update(`add h${i} 300 TXT x`)).toBe("NOERROR");
  await saving;

  const other = await serveZone({}, { text: null });
  await restore(other, directory);
  await other.restart();
  // Each update added one record and one to the serial.
  const serial = await other.serial();
  expect([serial >= 2, serial < (await served.serial())]).toEqual([true, true]);
  expect(await other.lines()).toHaveLength(2402 + serial);
  expect(linesOf(zoneOf(other.fileText()))).toEqual(linesOf(await servedZone(other.gateway)));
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
  expect([await served.serial(), await served.ask("kept TXT"), await served.ask("undone TXT")]).toEqual([
    4,
    ['"x"'],
    [],
  ]);
  expect(await changesSince(served, 3)).toHaveLength(1);
  expect(linesOf(zoneOf(served.fileText()))).toEqual(
    sync < 0 ? linesOf(zoneOf(text)) : linesOf(await servedZone(served.gateway)),
  );
  expect(served.fileText().startsWith("; the operator's own")).toBe(sync < 0);
});

test("the live storage is no place for a backup, and an empty directory is none", async () => {
  const served = await serveZone();
  await expect(backUp(served, served.server.directory)).rejects.toThrow("holds the journal that is in use");
  await expect(restore(served, scratchDirectory())).rejects.toThrow("holds no backup");
});

test("a flush writes elsewhere on request, and over a file that is never synced only by force", async () => {
  const served = await serveZone({ "zonefile-sync": -1 });
  const directory = scratchDirectory();
  await served.update("add a 300 TXT 1");
  await command(served.gateway, `zone-flush example.org +outdir ${directory}`);
  expect(linesOf(zoneOf(readFileSync(join(directory, "example.org.zone"), "utf8")))).toEqual(
    linesOf(await servedZone(served.gateway)),
  );
  await expect(command(served.gateway, "zone-flush example.org")).rejects.toThrow("zonefile-sync is -1");
  await control(served.gateway, "zone-flush example.org");
  expect(served.fileText()).toContain("a.example.org.");
  served.edit(zoneText(7));
  await served.update("add b 300 TXT 1");
  await expect(control(served.gateway, "zone-flush example.org")).rejects.toThrow(
    "has an edit that has not been loaded",
  );
});

test("a purge deletes the journal, the file, or what is left of zones that are gone", async () => {
  const served = await serveZone({ "zonefile-sync": -1 });
  await served.update("add a 300 TXT 1");
  await control(served.gateway, "zone-purge example.org +journal");
  await served.restart();
  expect(await served.serial()).toBe(1);

  await served.update("add a 300 TXT 1");
  await control(served.gateway, "zone-purge example.org +zonefile");
  expect(existsSync(served.file)).toBe(false);
  const purgeOrphans = async () => {
    await control(served.gateway, "zone-purge -- +orphan +journal");
    return inJournal(served.gateway, (journal) => journal.zones());
  };
  expect(await purgeOrphans()).toEqual(["example.org."]);
  await served.restart(() => served.server.write({ config: "", zones: {} }));
  expect(await purgeOrphans()).toEqual([]);
});
