import type { Ancestry, VersionStamp } from "../../schema/edge/reading.ts";
import type { Env } from "../env.ts";

/**
 * A reply ends with the page that passes this, whatever the pages' sizes. Much more would not fit the free plan's CPU
 * time, and with less a million records would take over 200 requests.
 */
const REPLY_BYTES = 288 * 1024;

/** The first of `ids`, as many as fit a reply, in base64 as D1 has them. A missing page is empty. */
export async function encodedPages({ DB }: Env, ids: readonly string[]): Promise<string[]> {
  const query = DB.prepare(
    `WITH sized AS (
       SELECT asked.key AS place, asked.value AS id, coalesce(length(bytes), 0) AS size
       FROM json_each(?) AS asked LEFT JOIN pages ON pages.id = asked.value),
     placed AS (SELECT place, id, sum(size) OVER (ORDER BY place) - size AS start FROM sized)
     SELECT coalesce(bytes, '') FROM placed LEFT JOIN pages USING (id) WHERE start < ? ORDER BY place`,
  );
  return (await query.bind(JSON.stringify(ids), REPLY_BYTES).raw<[string]>()).flat();
}

export async function ancestryOf({ DB }: Env, held: VersionStamp, newest: VersionStamp): Promise<Ancestry> {
  if (held.version >= newest.version) return "other";
  const query = DB.prepare("SELECT version, time FROM versions WHERE version >= ? ORDER BY version LIMIT 1");
  const kept = await query.bind(held.version).first<VersionStamp>();
  if (kept?.version === held.version) return kept.time === held.time ? "same" : "other";
  // Times rise with the versions.
  return kept && kept.time > held.time ? "unknown" : "other";
}
