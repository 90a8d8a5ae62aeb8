import "../../support/portable-udp.ts";
import { sql } from "kysely";
import { expect, onTestFinished, test } from "vitest";
import { Connection } from "../../../gateway/authority/provider/sql/connection.ts";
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
  await expect.poll(async () => [await serial("a.test."), await serial("b.test.")]).toEqual([1, 1]);
});

test("a database with no tables says how to make them", async () => {
  const database = await sqlite.create();
  await database.query("CREATE TABLE other (a)");
  const { logged } = await serve({ config: sqlProvider(database) });
  expect(logged("no such table: zones; run sheetbend create-tables")).toHaveLength(1);
});

test("an integer past 2^53 is a fault of its own row, and the other zones are served", async () => {
  const huge = "UPDATE records SET ttl = 9007199254740993 WHERE recordID = 1";
  const database = await withTables(sqlite, zoneRow(1, "example.org."), zoneRow(2, "example.net."), huge);
  const { answer, logged } = await serve({ config: sqlProvider(database) });
  expect(await answer("ns.example.net A")).toBe("192.0.2.53");
  expect(logged('recordID 1: ttl is "9007199254740993"')).toHaveLength(1);
});

test("a full database is reported as full", async () => {
  const connection = new Connection(await withTables(sqlite, zoneRow(1, "example.org.")));
  onTestFinished(() => connection.close());
  await connection.use(({ tables }) => sql`pragma max_page_count = 1`.execute(tables));
  const row = { zoneid: 1, name: "a", type: "TXT", content: "x".repeat(100_000), dclass: "IN" };
  const writing = connection.transaction((tables) => tables.insertInto("records").values(row).execute());
  await expect(writing).rejects.toThrow("database or disk is full; free some space");
});
