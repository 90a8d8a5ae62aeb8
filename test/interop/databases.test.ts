import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { startInstrumented } from "../edge/instrumented.ts";
import { recordRow, sqliteServer, sqlProvider, withTables, zoneRow } from "../provider/databases.ts";
import { serve } from "../provider/serving.ts";
import { sqlSuite } from "../provider/sql-suite.ts";
import { PASSWORD, startMariaDb, startPostgres } from "./peers/databases.ts";

const [edge, ...servers] = await Promise.all([startInstrumented(), startMariaDb(), startPostgres()]);

test.each([
  ["SQLite", sqliteServer()],
  ["MariaDB", servers[0]],
  ["PostgreSQL", servers[1]],
])(
  "an edit in %s reaches both doors, and a gateway that starts in an outage leaves the edge its zones",
  async (_, server) => {
    await edge.control("reset");
    const database = await withTables(server, zoneRow(1, "example.org."));
    const config = `${edge.config}    token-file: token\n${sqlProvider(database)}`;
    const running = await serve({ config, files: { token: edge.token } });
    const atEdge = async () => {
      await running.gateway.edge.settled();
      await running.clock.advance(1);
      await running.gateway.edge.settled();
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
])("%s", (_, server) => {
  sqlSuite(server);

  test("the password may come from a file or the environment, and a wrong one is not logged", async () => {
    const url = (await withTables(server, zoneRow(1, "example.org."))).url.replace(/:[^:]*@/, "@");
    const config = sqlProvider({ url }, "    password-file: secret\n");
    const first = await serve({ config, files: { secret: "mistyped\n" } });
    expect(first.logged("check the user, the password")).toHaveLength(1);
    expect(first.logged("mistyped")).toEqual([]);
    first.server.write({ files: { secret: `${PASSWORD}\r\n` } });
    await first.poll();
    expect(await first.answer("ns.example.org A")).toBe("192.0.2.53");

    process.env.ZONES_PASSWORD = PASSWORD;
    const second = await serve({ config: sqlProvider({ url }, "    password-env: ZONES_PASSWORD\n") });
    expect(await second.answer("ns.example.org A")).toBe("192.0.2.53");
  });
});
