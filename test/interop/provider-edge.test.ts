import { join } from "node:path";
import { expect, test } from "vitest";
import { recordRow, sqliteServer, sqlProvider, withTables, zoneRow } from "../authority/provider/databases.ts";
import { startInstrumented, zoneText } from "../authority/publish/instrumented.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { runSheetbend } from "../support/sheetbend.ts";

test("publish and plan cover providers and aliases, and an outage removes nothing", async () => {
  const [edge, sqlite] = [await startInstrumented(), sqliteServer()];
  const alias = "INSERT INTO zonealiases VALUES (1, 'alias.test')";
  const database = await withTables(sqlite, zoneRow(1, "sql.test."), zoneRow(2, "old.test."), alias);
  const more =
    "  - id: files\n    type: directory\n    path: zones\n  - id: own\n    type: plugin\n    file: own.mjs\n";
  const directory = scratchDirectory({
    "knot.conf": `${edge.config}    token-file: token\n${sqlProvider(database, more)}`,
    token: edge.token,
    "zones/file.test": zoneText(1),
    "own.mjs": `export default () => ({ zones: () => [{ name: "own.test", text: ${JSON.stringify(zoneText(1))} }] });`,
  });
  const run = (...args: string[]) => runSheetbend([...args, "-c", join(directory, "knot.conf")]);
  const served = () =>
    Promise.all(["sql", "alias", "file", "own", "old"].map((zone) => edge.answer(`ns.${zone}.test A`)));
  expect(await run("publish")).toMatchObject({ code: 0, stderr: "" });

  await sqlite.stop();
  expect(await run("publish", "--prune")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("provider db cannot"),
  });
  expect(await served()).toEqual(Array(5).fill("192.0.2.53"));

  await sqlite.start();
  await database.query(`${recordRow(1, "www", "A", "192.0.2.1")}; DELETE FROM zones WHERE zoneID = 2`);
  expect(await run("plan")).toMatchObject({ code: 2, stdout: expect.stringMatching(/\+ www.alias.test.\s+900/) });
  expect(await run("publish")).toMatchObject({ code: 0 });
  expect([await edge.answer("www.sql.test A"), await edge.answer("ns.old.test A")]).toEqual(["192.0.2.1", "REFUSED"]);
});
