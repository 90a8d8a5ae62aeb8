import { describe, expect, test } from "vitest";
import { sqlProvider, withTables, zoneRow } from "../provider/databases.ts";
import { serve } from "../provider/serving.ts";
import { sqlSuite } from "../provider/sql-suite.ts";
import { PASSWORD, startMariaDb, startPostgres } from "./peers/databases.ts";

const servers = await Promise.all([startMariaDb(), startPostgres()]);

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
