/** D1 alone is enough to serve. KV gets later what it refused, as past its daily writes, or lost, as a new namespace. */
import type { Env } from "../env.ts";
import { pageKey, readPages } from "./pages.ts";

const PAGES_PER_BATCH = 8;
/** Until then, a page that KV does not show may only be on its way. */
const KV_LAG_MS = 120_000;

/** Copies one batch. `refused` says that trying on is of no use for now. */
export async function copyPages({ ZONES, DB }: Env): Promise<{ left: number; refused: boolean }> {
  const query = DB.prepare("SELECT id FROM uncopied LIMIT ?").bind(PAGES_PER_BATCH + 1);
  const waiting = (await query.all<{ id: string }>()).results.map(({ id }) => id);
  if (waiting.length === 0) return { left: 0, refused: false };
  const ids = waiting.slice(0, PAGES_PER_BATCH);
  const done = new Set(ids);
  const pages = await readPages(DB, ids);
  await Promise.all(pages.map(({ id, bytes }) => ZONES.put(pageKey(id), bytes).catch(() => done.delete(id))));
  const list = JSON.stringify([...done]);
  if (done.size > 0) {
    await DB.batch([
      DB.prepare("DELETE FROM uncopied WHERE id IN (SELECT value FROM json_each(?))").bind(list),
      DB.prepare("UPDATE pages SET stored_at = ? WHERE id IN (SELECT value FROM json_each(?))").bind(Date.now(), list),
    ]);
  }
  return { left: waiting.length - done.size, refused: done.size < ids.length };
}

/** If KV lacks a page that it has long been given, it is taken for new, and every page is to be copied. */
export async function noticeNewNamespace({ ZONES, DB }: Env): Promise<boolean> {
  const query = DB.prepare("SELECT id FROM pages WHERE whole AND stored_at < ? LIMIT 1");
  const id = await query.bind(Date.now() - KV_LAG_MS).first<string>("id");
  if (id === null || (await ZONES.get(pageKey(id), { type: "arrayBuffer", cacheTtl: 30 })) !== null) return false;
  await DB.prepare("INSERT OR IGNORE INTO uncopied SELECT id FROM pages WHERE whole").run();
  return true;
}
