import { expect, test } from "vitest";
import { OPEN_ACL, zoneText } from "../update/updating.ts";
import { recordRow, sqliteServer, sqlProvider, withTables, zoneRow } from "./databases.ts";
import { serve } from "./serving.ts";
import { sqlSuite } from "./sql-suite.ts";

const sqlite = sqliteServer();
sqlSuite(sqlite);

test("the config's zone goes before a provider's, which takes over when that is removed", async () => {
  const database = await withTables(sqlite, zoneRow(1, "example.org."), recordRow(1, "www", "A", "192.0.2.2"));
  const zones = { "example.org": zoneText(1, "www A 192.0.2.1") };
  const { answer, logged, reload } = await serve({ config: sqlProvider(database), zones });
  expect(await answer("www.example.org A")).toBe("192.0.2.1");
  expect(logged("the config and provider db both have this zone, and the config is used")).toHaveLength(1);
  await reload({ zones: {} });
  expect(await answer("www.example.org A")).toBe("192.0.2.2");
  await reload({ config: "" });
  expect(await answer("www.example.org A")).toBe("REFUSED");
});

test("a secondary's primaryDNS may be a remote's id or a host name", async () => {
  const zones = { "a.test": zoneText(), "b.test": zoneText() };
  const { port } = (await serve({ config: `${OPEN_ACL}template:\n  - id: default\n    acl: local\n`, zones })).server;
  const rows = `('a.test', 'upstream', true), ('b.test', 'localhost@${port}', true)`;
  const database = await withTables(sqlite, `INSERT INTO zones (name, primaryDNS, secondary) VALUES ${rows}`);
  const { serial } = await serve({
    config: `remote:\n  - id: upstream\n    address: 127.0.0.1@${port}\n${sqlProvider(database)}`,
  });
  await expect.poll(() => [serial("a.test."), serial("b.test.")]).toEqual([1, 1]);
});

test("a database with no tables says how to make them", async () => {
  const database = await sqlite.create();
  await database.query("CREATE TABLE other (a)");
  const { logged } = await serve({ config: sqlProvider(database) });
  expect(logged("no such table: zones; run sheetbend create-tables")).toHaveLength(1);
});
