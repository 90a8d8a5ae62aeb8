import { cpSync, existsSync, renameSync, rmSync } from "node:fs";
import { dirname } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { setTimeout } from "node:timers/promises";
import { expect, test } from "vitest";
import { scratchDirectory } from "../../support/scratch.ts";
import { zoneText } from "../update/updating.ts";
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

test.each([
  ["changes", true, 2],
  ["all", false, 1],
  ["changes", false, undefined],
])(
  "a restart with a broken file, journal-content %s, updated %s, serves serial %s",
  async (content, updated, serial) => {
    const served = await serveZone({ "journal-content": content });
    if (updated) await served.update("add a 300 TXT 1");
    await served.restart(() => served.edit(zoneText(5, "www A nonsense")));
    expect(await served.serial()).toBe(serial);
    expect(existsSync(served.journal)).toBe(serial !== undefined);
  },
);
