import { readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { expect, test } from "vitest";
import { InputError } from "../../engine/problem.ts";
import { command } from "../admin/control/controlling.ts";
import { changesSince, serveZone } from "../authority/store/serving.ts";
import { BULK, zoneText } from "../authority/update/updating.ts";
import { scratchDirectory } from "../support/scratch.ts";

const PAGE_BYTES = 4096;

function runSql(path, sql) {
  const database = new DatabaseSync(path);
  database.exec(sql);
  database.close();
}

async function withUpdates(options, setup?) {
  const served = await serveZone(options, setup);
  for (const name of ["a", "b", "c"]) await served.update(`add ${name} 300 TXT x`);
  return { served, latest: await served.lines() };
}

test.each([
  ["cut short", (path) => truncateSync(path, 100_000)],
  ["altered", (path) => writeFileSync(path, readFileSync(path).fill(1, 100_000, 100_001))],
  ["missing", (path) => rmSync(path)],
])("an image that is %s is rebuilt from the file and the changes", async (_, spoil) => {
  const { served, latest } = await withUpdates({ "zonefile-sync": -1 }, { text: zoneText(1, BULK) });
  const images = join(served.server.directory, "journal/sheetbend-images");
  await served.restart(() => spoil(join(images, readdirSync(images)[0])));
  expect(served.logged()).toMatch(/the journal is damaged: .*; serial 4 is rebuilt from the zone file/);
  expect(await served.lines()).toEqual(latest);
});

test("a damaged change that no file makes up for takes the zone out of service, until a restore", async () => {
  const { served, latest } = await withUpdates({ "zonefile-sync": -1 });
  const backup = scratchDirectory();
  await command(served.gateway, `zone-backup +journal +backupdir ${backup}`);
  await served.restart(() => runSql(served.journal, "UPDATE changes SET data = zeroblob(90) WHERE position = 2"));
  expect(served.logged()).toContain("a change fails its checksum, and no zone file holds serial 4; restore a backup");
  expect((await served.server.ask("a.example.org TXT")).rcode).toBe("SERVFAIL");
  await command(served.gateway, `zone-restore +journal +backupdir ${backup}`);
  expect(await served.lines()).toEqual(latest);
});

test("raising the file's serial gives up the damaged changes", async () => {
  const { served } = await withUpdates({ "zonefile-sync": -1 });
  await served.restart(() => {
    runSql(served.journal, "DELETE FROM changes WHERE position = 2");
    served.edit(zoneText(5));
  });
  expect(await served.serial()).toBe(5);
  expect(await served.update("add d 300 TXT x")).toBe("NOERROR");
});

test("a damaged change is not sent by IXFR", async () => {
  const { served } = await withUpdates({});
  await served.restart(() => runSql(served.journal, "UPDATE changes SET data = zeroblob(90) WHERE position = 1"));
  expect(await changesSince(served, 1)).toBeUndefined();
  expect(await changesSince(served, 2)).toHaveLength(2);
});

test.each([0, -1])("whichever page is lost, no older version is served, with zonefile-sync %i", async (sync) => {
  const { served, latest } = await withUpdates({ "zonefile-sync": sync });
  await served.gateway.stop();
  const intact = readFileSync(served.journal);
  for (let at = 0; at < intact.length; at += PAGE_BYTES) {
    served.log.length = 0;
    const spoil = () => writeFileSync(served.journal, Buffer.from(intact).fill(0xa5, at, at + PAGE_BYTES));
    const refusal = await served.restart(spoil).catch((error) => error);
    if (sync === 0) {
      // The file has it all, so the server goes on by itself.
      expect([refusal, await served.lines()]).toEqual([undefined, latest]);
      expect(await served.update("add d 300 TXT x"), served.logged()).toBe("NOERROR");
      await served.gateway.stop();
      served.edit(`${latest.join("\n")}\n`);
    } else if (refusal) {
      expect(refusal).toBeInstanceOf(InputError);
      expect(refusal.message).toContain("restore it from a backup");
    } else if ((await served.serial()) !== undefined) expect(await served.lines()).toEqual(latest);
    else expect(served.logged()).toMatch(/error: .*restore .*a backup/);
  }
});

test("a journal of a later release is refused and left alone", async () => {
  const { served } = await withUpdates({});
  const restarted = served.restart(() => runSql(served.journal, "PRAGMA user_version = 99"));
  await expect(restarted).rejects.toThrow(/has format 99, and this release reads formats up to \d+; upgrade Sheetbend/);
  expect(readdirSync(join(served.journal, "..")).join()).not.toContain("damaged");
});
