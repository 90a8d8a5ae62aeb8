import { rmSync } from "node:fs";
import { join } from "node:path";
import { sql } from "kysely";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Connection } from "../../gateway/authority/provider/sql/connection.ts";
import { selectRecords } from "../../gateway/authority/provider/sql/tables.ts";
import { ZoneDatabase } from "../../gateway/authority/provider/sql/zone-database.ts";
import { databaseUrl } from "../../schema/config/options/providers.ts";
import { recordRow, sqliteServer, sqlProvider, withTables, zoneRow } from "../authority/provider/databases.ts";
import { serve } from "../authority/provider/serving.ts";
import { sqlSuite } from "../authority/provider/sql-suite.ts";
import { startInstrumented } from "../authority/publish/instrumented.ts";
import { POLLED } from "../support/gateway.ts";
import { PASSWORD, startMariaDb, startMysql, startPostgres } from "./peers/databases.ts";

const [edge, ...servers] = await Promise.all([startInstrumented(), startMariaDb(), startPostgres(), startMysql()]);

test.each([
  ["SQLite", sqliteServer()],
  ["MariaDB", servers[0]],
  ["PostgreSQL", servers[1]],
])(
  "an edit in %s reaches both servers, and a gateway that starts in an outage leaves the edge its zones",
  async (_, server) => {
    await edge.control("reset");
    const database = await withTables(server, zoneRow(1, "example.org."));
    const config = `${edge.config}    token-file: token\n${sqlProvider(database)}`;
    const running = await serve({ config, files: { token: edge.token } });
    const atEdge = async () => {
      // A round of publishing ends by planning the next, in a minute unless it has more to send.
      await expect.poll(() => running.clock.advance(1).then(() => running.clock.waiting(60))).toHaveLength(1);
      return edge.answer("www.example.org A");
    };
    await database.query(recordRow(1, "www", "A", "192.0.2.1"));
    await running.poll();
    expect([await running.answer("www.example.org A"), await atEdge()]).toEqual(["192.0.2.1", "192.0.2.1"]);
    await running.restart(() => {
      rmSync(join(running.server.directory, "providers"), { recursive: true });
      running.server.write({ config: config.replace(/zones\d+/, "missing") });
    });
    expect([await running.answer("www.example.org A"), await atEdge()]).toEqual(["REFUSED", "192.0.2.1"]);
  },
);

describe.each([
  ["MariaDB", servers[0]],
  ["PostgreSQL", servers[1]],
  ["MySQL", servers[2]],
])("%s", (_, server) => {
  sqlSuite(server);

  test("an idle poll reads no rows, and still finds a commit that was long under way", async () => {
    const database = await withTables(server, zoneRow(1, "example.org."));
    const zones = new ZoneDatabase(database);
    onTestFinished(() => zones.close());
    const snapshots = vi.spyOn(Connection.prototype, "snapshot");
    onTestFinished(() => snapshots.mockRestore());
    const readsRows = async () => {
      snapshots.mockClear();
      await zones.poll(false);
      return snapshots.mock.calls.length > 0;
    };
    await connectTo(database).transaction(async (tables) => {
      await sql.raw(recordRow(1, "www", "A", "192.0.2.1")).execute(tables);
      await expect.poll(readsRows).toBe(false);
    });
    expect((await zones.poll(false)).changed).toHaveLength(1);
  });

  test("a view may change with no write, so its rows are read at each poll", async () => {
    const view = "ALTER TABLE records RENAME TO kept; CREATE VIEW records AS SELECT * FROM kept";
    const connection = connectTo(await withTables(server, view));
    const version = () => connection.use(async ({ driver, tables }) => driver.version(tables));
    for (let poll = 0; poll < 20; poll++) expect(await version()).toBeUndefined();
  });

  test("the password may come from a file or the environment, and a wrong one is not logged", async () => {
    const url = (await withTables(server, zoneRow(1, "example.org."))).url.replace(/:[^:]*@/, "@");
    const config = sqlProvider({ url }, `    password-file: secret\n${POLLED}`);
    const first = await serve({ config, files: { secret: "mistyped\n" } });
    expect(first.logged("check the user, the password")).toHaveLength(1);
    expect(first.logged("mistyped")).toEqual([]);
    first.server.write({ files: { secret: `${PASSWORD}\r\n` } });
    await first.poll();
    expect(await first.answer("ns.example.org A")).toBe("192.0.2.53");

    process.env.ZONES_PASSWORD = PASSWORD;
    const second = await serve({ config: sqlProvider({ url }, `    password-env: ZONES_PASSWORD\n${POLLED}`) });
    expect(await second.answer("ns.example.org A")).toBe("192.0.2.53");
  });
});

function connectTo(database) {
  const connection = new Connection(database);
  onTestFinished(() => connection.close());
  return connection;
}

test.each([
  ["MariaDB", servers[0], "kill connection_id()", "Connection was killed"],
  ["PostgreSQL", servers[1], "select pg_terminate_backend(pg_backend_pid())", "due to administrator command"],
])("when %s ends the connection in a transaction, its reason is reported", async (_, server, statement, reason) => {
  const connection = connectTo(await server.create());
  await expect(connection.transaction((tables) => sql.raw(statement).execute(tables))).rejects.toThrow(reason);
});

test("MariaDB's BIGINT ids are read exactly", async () => {
  const widen = "ALTER TABLE records MODIFY recordID BIGINT; UPDATE records SET recordID = recordID + 9007199254740992";
  const connection = connectTo(await withTables(servers[0], zoneRow(1, "example.org."), widen));
  const records = await connection.use(({ tables }) => selectRecords(tables, [1]));
  expect(records.map(({ recordid }) => String(recordid))).toEqual(["9007199254740993", "9007199254740994"]);
});

test("a statement that MariaDB never gets to prepare is given up after a minute", async () => {
  const database = await withTables(servers[0]);
  await connectTo(database).use(({ tables }) => sql`create table held (a int)`.execute(tables));
  const [holder, waiter] = [connectTo(database), connectTo(database)];
  await holder.use(({ tables }) => sql`lock tables held write`.execute(tables));
  await waiter.use(({ tables }) => sql`select 1`.execute(tables));
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  // Preparing this waits for the lock, as anything does on a network that has gone silent.
  const waiting = waiter.use(({ tables }) => sql`insert into held values (${1})`.execute(tables)).catch(String);
  await database.query("SELECT 1");
  vi.advanceTimersByTime(60_000);
  expect(await waiting).toContain("a statement took over 60 seconds");
});

test("a URL that asks MariaDB for TLS never connects in the clear", async () => {
  const { url } = await servers[0].create();
  const secure = connectTo({ url: databaseUrl(`${url}?ssl={"verifyIdentity":true}`, "/") });
  await expect(secure.createTables()).rejects.toThrow("does not support secure connection");
  for (const parameter of ["ssl-mode=REQUIRED", "sslmode=require", "useSSL=true", "tls=true"]) {
    expect(() => databaseUrl(`${url}?${parameter}`, "/")).toThrow("does not know the parameter");
  }
});
