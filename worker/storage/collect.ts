/**
 * Collection of old versions and of the pages that only they used. One statement takes `whole` from every page that
 * nothing reaches, so a racing publisher is told to send such a page again and can never point at it. The pages are
 * then deleted a batch at a time.
 */

import type { Collection } from "../../schema/edge/protocol.ts";
import type { Env } from "../env.ts";
import { copyPages, noticeNewNamespace } from "./copies.ts";
import { pageKey, readPages } from "./pages.ts";
import { mendHeadCopy } from "./versions.ts";

/** How long a replaced version stays for locations that lag, and an unused page for a publish that is under way. */
const GRACE_MS = 3_600_000;
const ROLLBACK_VERSIONS = 50;
const ROLLBACK_MS = 30 * 86_400_000;
const PAGES_PER_BATCH = 25;

/** One step of the upkeep of both stores. When D1 `isFull`, versions are not kept for rollback. */
export async function collect(env: Env, isFull = false): Promise<Collection> {
  const { left, refused } = await copyPages(env);
  if (left > 0 && !refused) return { removedPages: 0, more: true };
  const now = Date.now();
  let garbage = await garbageBefore(env, now - GRACE_MS);
  let kvIsBehind = refused;
  if (garbage.length < PAGES_PER_BATCH) {
    // The copy in KV is served too, so it must not point at a version that is about to go.
    if (!(await mendHeadCopy(env))) kvIsBehind = true;
    await condemn(env, now, isFull ? 0 : ROLLBACK_VERSIONS);
    garbage = await garbageBefore(env, now - GRACE_MS);
  }
  if (garbage.length > 0) await remove(env, garbage, now - GRACE_MS);
  const more = garbage.length === PAGES_PER_BATCH || (!refused && (await noticeNewNamespace(env)));
  return { removedPages: garbage.length, more, kvIsBehind };
}

export function isDatabaseFull(error: Error): boolean {
  return /Exceeded maximum DB size|maximum account storage|SQLITE_FULL|database or disk is full/i.test(error.message);
}

async function condemn({ DB }: Env, now: number, keptVersions: number): Promise<void> {
  const servedAt = (time: string): string => `(SELECT coalesce(max(version), 0) FROM versions WHERE time <= ${time})`;
  await DB.batch([
    DB.prepare(
      `DELETE FROM versions WHERE version < ${servedAt("?1")}
       AND (version <= (SELECT max(version) FROM versions) - ?2 OR version < ${servedAt("?3")})`,
    ).bind(now - GRACE_MS, keptVersions, now - ROLLBACK_MS),
    DB.prepare(
      `WITH RECURSIVE reached (id) AS (
         SELECT json_extract(link.value, '$.id') FROM versions, json_each(head, '$.directory') AS link
         UNION SELECT json_extract(link.value, '$.id') FROM versions, json_each(head, '$.private.directory') AS link
         UNION SELECT json_extract(head, '$.private.forwarding.id') AS id FROM versions WHERE id IS NOT NULL
         UNION SELECT id FROM pages WHERE whole AND stored_at >= ?
         UNION SELECT link.value FROM reached JOIN pages USING (id), json_each(children) AS link)
       UPDATE pages SET whole = 0 WHERE whole AND id NOT IN reached`,
    ).bind(now - GRACE_MS),
  ]);
}

async function garbageBefore({ DB }: Env, time: number): Promise<string[]> {
  const query = DB.prepare("SELECT id FROM pages WHERE NOT whole AND stored_at < ? LIMIT ?");
  return (await query.bind(time, PAGES_PER_BATCH).all<{ id: string }>()).results.map(({ id }) => id);
}

async function remove({ ZONES, DB }: Env, ids: readonly string[], storedBefore: number): Promise<void> {
  const deletions = await Promise.allSettled(ids.map((id) => ZONES.delete(pageKey(id))));
  const deleted = ids.filter((_, i) => deletions[i].status === "fulfilled");
  await DB.prepare("DELETE FROM pages WHERE id IN (SELECT value FROM json_each(?)) AND NOT whole AND stored_at < ?")
    .bind(JSON.stringify(deleted), storedBefore)
    .run();
  // A page that a publisher sent again meanwhile has kept its row, but may just have lost its key.
  for (const { id, bytes } of await readPages(DB, deleted)) {
    const restore = () => ZONES.put(pageKey(id), bytes);
    await restore().catch(() => scheduler.wait(1100).then(restore));
  }
  for (const deletion of deletions) if (deletion.status === "rejected") throw deletion.reason;
}
