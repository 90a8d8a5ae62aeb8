import { cpSync, existsSync, readlinkSync, renameSync, rmSync } from "node:fs";
import { open } from "node:fs/promises";
import { dirname } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { setTimeout } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { scratchDirectory } from "../../support/scratch.ts";
import { BULK, zoneText } from "../update/updating.ts";
import { serveZone } from "./serving.ts";

const JOURNAL_ONLY = { "zonefile-sync": -1 };

test("while another program locks the journal, an update waits and queries are answered", async () => {
  const served = await serveZone(JOURNAL_ONLY);
  await served.update("add a 300 TXT 1");
  const other = new DatabaseSync(served.journal);
  other.exec("BEGIN IMMEDIATE");
  const updating = served.update("add b 300 TXT 2");
  expect(await Promise.race([updating, setTimeout(100, "waiting")])).toBe("waiting");
  expect(await served.ask("a TXT")).toEqual(['"1"']);
  expect(await served.ask("b TXT")).toEqual([]);
  other.close();
  expect(await updating).toBe("NOERROR");
  await served.restart();
  expect(await served.ask("b TXT")).toEqual(['"2"']);
});

test.each([
  ["folder is deleted", (journal) => rmSync(dirname(journal), { recursive: true })],
  ["folder is moved", (journal) => renameSync(dirname(journal), `${dirname(journal)}.old`)],
  ["file is deleted", (journal) => rmSync(journal)],
  ["log is deleted", (journal) => rmSync(`${journal}-wal`)],
])("when the journal's %s, the next update is stored with all before it", async (_, spoil) => {
  const served = await serveZone(JOURNAL_ONLY);
  await served.update("add a 300 TXT 1");
  spoil(served.journal);
  expect(await served.update("add b 300 TXT 2")).toBe("NOERROR");
  // What a crash would leave.
  const folder = dirname(served.journal);
  const left = scratchDirectory();
  cpSync(folder, left, { recursive: true });
  await served.restart(() => {
    rmSync(folder, { recursive: true });
    cpSync(left, folder, { recursive: true });
  });
  expect([await served.ask("a TXT"), await served.ask("b TXT")]).toEqual([['"1"'], ['"2"']]);
});

test("a stop stores a deleted journal anew", async () => {
  const served = await serveZone(JOURNAL_ONLY);
  await served.update("add a 300 TXT 1");
  rmSync(dirname(served.journal), { recursive: true });
  await served.restart();
  expect(served.logged()).toContain("has been deleted or replaced; its zones are stored anew");
  expect(await served.ask("a TXT")).toEqual(['"1"']);
});

test.runIf(process.platform === "linux")(
  "the folders that a first update makes are synced before its reply",
  async () => {
    const directory = scratchDirectory();
    const served = await serveZone(JOURNAL_ONLY, { sections: `database:\n    journal-db: ${directory}/new/journal\n` });
    const anyFile = await open(directory);
    await anyFile.close();
    const [files, synced] = [Object.getPrototypeOf(anyFile), []];
    const { sync } = files;
    const watch = vi.spyOn(files, "sync").mockImplementation(function () {
      synced.push(readlinkSync(`/proc/self/fd/${this.fd}`));
      return sync.call(this);
    });
    onTestFinished(() => watch.mockRestore());
    expect(await served.update("add a 300 TXT 1")).toBe("NOERROR");
    expect(synced).toEqual(expect.arrayContaining([directory, `${directory}/new`, `${directory}/new/journal`]));
  },
);

const edit = (served) => served.edit(zoneText(2));
test.each([
  ["an update", 2, {}, (served) => served.update("add a 300 TXT 1")],
  ["an edit and a reload", 2, {}, (served) => [edit(served), served.gateway.reload()].at(-1)],
  ["a large zone's load", 1, { records: BULK }],
  ["a load with journal-content all", 1, { options: { "journal-content": "all" } }],
  ["a small zone's load", undefined, {}],
  ["an edit and a restart", undefined, {}, (served) => served.restart(() => edit(served))],
])("after %s, a restart with a broken file serves serial %s", async (_, serial, { options, records }, act) => {
  const served = await serveZone(options, { text: zoneText(1, records) });
  await act?.(served);
  await served.restart(() => served.edit(zoneText(5, "www A nonsense")));
  expect(await served.serial()).toBe(serial);
  expect(existsSync(served.journal)).toBe(serial !== undefined);
});
