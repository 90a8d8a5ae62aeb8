// As much of D1 and KV as publishing uses, in this thread: workerd takes too long over each request to fuzz through.
import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";

const MIGRATIONS = join(import.meta.dirname, "..", "..", "..", "schema", "migrations");

export function edgeStorage() {
  const sqlite = new DatabaseSync(":memory:");
  for (const file of globSync("*.sql", { cwd: MIGRATIONS }).sort())
    sqlite.exec(readFileSync(join(MIGRATIONS, file), "utf8"));
  const statement = (sql, values = []) => ({
    bind: (...bound) => statement(sql, bound),
    all: async () => ({ results: sqlite.prepare(sql).all(...values) }),
    first: async (column) => sqlite.prepare(sql).get(...values)?.[column] ?? null,
    run: async () => ({ meta: sqlite.prepare(sql).run(...values) }),
  });
  const DB = { prepare: statement, batch: (list) => Promise.all(list.map(({ all }) => all())), withSession: () => DB };
  const keys = new Map();
  const ZONES = { get: async (key) => keys.get(key) ?? null, put: async (key, value) => void keys.set(key, value) };
  const clear = () => {
    sqlite.exec("DELETE FROM pages; DELETE FROM versions");
    keys.clear();
  };
  return { DB, ZONES, clear };
}
