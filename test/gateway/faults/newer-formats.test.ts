// The other stored formats meet a newer version beside the tests that open their fixtures.
import "../../support/portable-udp.ts";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { expect, test } from "vitest";
import { startInProcess } from "../../support/gateway.ts";
import { scratchDirectory } from "../../support/scratch.ts";

test.each([
  {
    fixture: "zone-lists-1.sqlite",
    file: "providers.sqlite",
    config: (at) => `database:\n    provider-db: ${at}\nprovider:\n  - id: db\n    type: sql\n    url: sqlite:gone\n`,
  },
  {
    fixture: "zone-lists-1.sqlite",
    file: "members.sqlite",
    config: (at) => `database:\n    catalog-db: ${at}
zone:\n  - domain: catalog.invalid\n    catalog-role: interpret\n    catalog-template: default\n`,
  },
  {
    fixture: "rosedb-1.sqlite",
    file: "sheetbend-rosedb.sqlite",
    config: (at) =>
      `mod-rosedb:\n  - id: db\n    dbdir: ${at}\ntemplate:\n  - id: default\n    global-module: mod-rosedb/db\n`,
  },
])("$file of a later release is refused and left alone", async ({ fixture, file, config }) => {
  const directory = scratchDirectory({ [file]: readFileSync(join(import.meta.dirname, "../../fixtures", fixture)) });
  const path = join(directory, file);
  const database = new DatabaseSync(path);
  database.exec("PRAGMA user_version = 2");
  database.close();
  const before = readFileSync(path);
  const said = await startInProcess({ config: config(directory) }).then(
    ({ gateway, log }) => gateway.stop().then(() => log.join("\n")),
    (error) => error.message,
  );
  expect(said).toContain(`${path} has format 2, and this release reads formats up to 1; upgrade Sheetbend`);
  expect(readFileSync(path).equals(before)).toBe(true);
});
