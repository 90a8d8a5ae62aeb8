import { renameSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { Connection } from "../../../gateway/authority/provider/sql/connection.ts";
import { POLLED } from "../../support/gateway.ts";
import { scratchDirectory } from "../../support/scratch.ts";

export interface Database {
  url: string;
  /** Runs statements through the database's own client, as a hosting panel would. */
  query(sql: string): Promise<object[]>;
}

export interface DatabaseServer {
  /** A new database with no tables. */
  create(): Promise<Database>;
  stop(): Promise<void>;
  start(): Promise<void>;
}

/** Its outage is that of a disk that is not mounted. */
export function sqliteServer(): DatabaseServer {
  const root = scratchDirectory({ "up/.keep": "" });
  let count = 0;
  return {
    async create() {
      const path = join(root, "up", `zones${++count}.db`);
      const query = async (sql: string) => {
        using connection = new DatabaseSync(path, { timeout: 5000 });
        return /^select/i.test(sql) ? connection.prepare(sql).all() : (connection.exec(sql) ?? []);
      };
      return { url: `sqlite:${path}`, query };
    },
    stop: async () => renameSync(join(root, "up"), join(root, "down")),
    start: async () => renameSync(join(root, "down"), join(root, "up")),
  };
}

export async function withTables(server: DatabaseServer, ...statements: string[]): Promise<Database> {
  const database = await server.create();
  const connection = new Connection(database, { create: true });
  await connection.createTables().finally(() => connection.close());
  if (statements.length > 0) await database.query(statements.join(";"));
  return database;
}

/** Each row as one line of text. */
export async function rowsOf(database: Database, sql: string): Promise<string[]> {
  return (await database.query(sql)).map((row) => Object.values(row).map(String).join(" "));
}

export function zoneRow(id: number, name: string, autoSerial = true): string {
  return `INSERT INTO zones (zoneID, name, primaryDNS, adminEmail, serial, refresh, retry, expire, minimum, ttl, autoGenerateSerial)
    VALUES (${id}, '${name}', 'ns.${name}', 'jo.doe@${name}', 10, 3600, 600, 86400, 60, 900, ${autoSerial});
    ${recordRow(id, "@", "NS", "ns")}; ${recordRow(id, "ns", "A", "192.0.2.53")}`;
}

export function recordRow(
  zone: number,
  name: string,
  type: string,
  content: string,
  ttl: number | null = null,
): string {
  return `INSERT INTO records (zoneID, name, type, content, ttl) VALUES (${zone}, '${name}', '${type}', '${content}', ${ttl})`;
}

export function sqlProvider({ url }: Pick<Database, "url">, more = POLLED): string {
  return `provider:\n  - id: db\n    type: sql\n    url: "${url}"\n${more}`;
}
