/** The Worker makes its own tables, and records them as `wrangler d1 migrations apply` does, so either may come first. */
import type { Refusal } from "../../schema/edge/protocol.ts";
import type { Env } from "../env.ts";
import { lacksHeadCopy, lacksTables, newestHead } from "./versions.ts";

/** What the files in schema/migrations do, which explain the columns. A test holds the two alike. */
const MIGRATIONS: Readonly<Record<string, readonly string[]>> = {
  "0001_pages_and_versions.sql": [
    `CREATE TABLE IF NOT EXISTS pages (id TEXT PRIMARY KEY, whole INTEGER NOT NULL, stored_at INTEGER NOT NULL,
       children TEXT NOT NULL, bytes TEXT NOT NULL)`,
    `CREATE TABLE IF NOT EXISTS versions (version INTEGER PRIMARY KEY, time INTEGER NOT NULL, publisher TEXT NOT NULL,
       summary TEXT NOT NULL, head TEXT NOT NULL)`,
  ],
  "0002_owner_and_uncopied.sql": [
    "CREATE TABLE IF NOT EXISTS owner (id INTEGER PRIMARY KEY CHECK (id = 1), worker TEXT NOT NULL)",
    "CREATE TABLE IF NOT EXISTS uncopied (id TEXT PRIMARY KEY) WITHOUT ROWID",
  ],
};

const RECORD = `CREATE TABLE IF NOT EXISTS d1_migrations (id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE,
  applied_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL)`;

/** Writes nothing when all is there. Two requests may do it at once. */
export async function makeTables({ DB }: Env): Promise<void> {
  const { results } = await DB.prepare("SELECT name FROM d1_migrations")
    .all<{ name: string }>()
    .catch((error) => (lacksTables(error) ? { results: [] } : Promise.reject(error)));
  const pending = Object.entries(MIGRATIONS).filter(([name]) => !results.some((row) => row.name === name));
  if (pending.length === 0) return;
  await DB.batch([
    DB.prepare(RECORD),
    ...pending.flatMap(([name, statements]) => [
      ...statements.map((sql) => DB.prepare(sql)),
      DB.prepare("INSERT OR IGNORE INTO d1_migrations (name) VALUES (?)").bind(name),
    ]),
  ]);
}

/** No binding tells a Worker its name. Its workers.dev address does, and so does `sheetbend deploy`. */
export function workerName(env: Env, url: string): string | undefined {
  return /^([^.]+)\.[^.]+\.workers\.dev$/.exec(new URL(url).hostname)?.[1] ?? env.SHEETBEND_WORKER;
}

/** Two projects in one database would each remove the other's zones, so the first Worker to publish keeps it. */
export async function claimDatabase(env: Env, worker: string): Promise<Refusal | undefined> {
  const ownerNow = () => env.DB.prepare("SELECT worker FROM owner").first<string>("worker");
  let owner = await ownerNow();
  // Earlier releases named no owner. The Worker that published then is the one with a copy of the head.
  if (owner === null && !((await newestHead(env)).version > 0 && (await lacksHeadCopy(env)))) {
    await env.DB.prepare("INSERT OR IGNORE INTO owner VALUES (1, ?)").bind(worker).run();
    owner = await ownerNow();
  }
  if (owner === worker) return undefined;
  const takeOver = `wrangler d1 execute DB --remote --command "REPLACE INTO owner VALUES (1, '${worker}')"`;
  return {
    cause: `the D1 database of ${worker} belongs to ${owner === null ? "another Worker" : `the Worker ${owner}`}`,
    fix: `set an unused database_name in wrangler.toml, with no database_id, and deploy again; if the Worker was only renamed, run \`${takeOver}\``,
  };
}
