import { fromBase64, toBase64, toHex } from "../../engine/bytes.ts";
import type { Page } from "../../schema/edge/protocol.ts";
import type { Env } from "../env.ts";
import { inTime } from "./deadline.ts";

const DAY = 86_400;
const SHORTEST_CACHE_TTL = 30;
/** A gateway retries a failing publish all day, and would spend D1's daily writes if each try wrote its rows. */
const RESTAMP_MS = 600_000;
const NOT_WHOLE =
  "SELECT value FROM json_each(?) WHERE NOT EXISTS (SELECT 1 FROM pages WHERE pages.id = value AND whole)";

export interface LinkedPage extends Page {
  readonly children: readonly string[];
}

export function pageKey(id: string): string {
  return `page:${id}`;
}

export async function sha256(bytes: Uint8Array): Promise<Uint8Array> {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
}

/** The page from the nearest store that has it undamaged. */
export async function loadPage({ ZONES, DB }: Env, id: string): Promise<Uint8Array | undefined> {
  const fromKv = async (): Promise<Uint8Array | undefined> => {
    const read = (cacheTtl: number) => ZONES.get(pageKey(id), { type: "arrayBuffer", cacheTtl });
    // KV caches a miss as long as a value, unless a later read asks for less.
    const value = (await read(DAY)) ?? (await read(SHORTEST_CACHE_TTL));
    return value ? new Uint8Array(value) : undefined;
  };
  const fromReplica = async () => (await readPages(DB.withSession("first-unconstrained"), [id]))[0]?.bytes;
  const fromPrimary = async () => (await readPages(DB, [id]))[0]?.bytes;
  for (const source of [fromKv, fromReplica, fromPrimary]) {
    const bytes = await inTime(source()).catch(() => undefined);
    if (bytes && toHex(await sha256(bytes)) === id) return bytes;
  }
  return undefined;
}

/** Those of `ids` that D1 holds. */
export async function readPages(db: Pick<D1Database, "prepare">, ids: readonly string[]): Promise<Page[]> {
  const { results } = await db
    .prepare("SELECT id, bytes FROM pages WHERE id IN (SELECT value FROM json_each(?))")
    .bind(JSON.stringify(ids))
    .all<{ id: string; bytes: string }>();
  return results.map(({ id, bytes }) => ({ id, bytes: fromBase64(bytes) ?? new Uint8Array() }));
}

/** Those of `ids` that a publisher has to send. Of the others the edge has the whole subtree. */
export async function missingPages({ DB }: Env, ids: readonly string[]): Promise<string[]> {
  const { results } = await DB.prepare(NOT_WHOLE).bind(JSON.stringify(ids)).all<{ value: string }>();
  return results.map(({ value }) => value);
}

/**
 * Stores pages whose children are whole or among them, and otherwise returns false.
 * The rows come first, so that collection finds every key of KV, even one that a failed request left.
 */
export async function storePages({ ZONES, DB }: Env, pages: readonly LinkedPage[]): Promise<boolean> {
  const insert = DB.prepare(
    `INSERT INTO pages (id, whole, stored_at, children, bytes) VALUES (?, 0, ?, ?, ?)
     ON CONFLICT (id) DO UPDATE SET stored_at = excluded.stored_at WHERE stored_at < excluded.stored_at - ${RESTAMP_MS}`,
  );
  const replies = await DB.batch<{ value: string }>([
    ...pages.map(({ id, children, bytes }) => insert.bind(id, Date.now(), JSON.stringify(children), toBase64(bytes))),
    DB.prepare(NOT_WHOLE).bind(JSON.stringify(pages.map(({ id }) => id))),
  ]);
  const notWhole = new Set(replies[pages.length].results.map(({ value }) => value));
  const lacking = pages.filter(({ id }) => notWhole.has(id));
  if (lacking.length === 0) return true;
  const refused: string[] = [];
  await Promise.all(lacking.map(({ id, bytes }) => ZONES.put(pageKey(id), bytes).catch(() => refused.push(id))));
  if (refused.length > 0) {
    await DB.prepare("INSERT OR IGNORE INTO uncopied SELECT value FROM json_each(?)")
      .bind(JSON.stringify(refused))
      .run();
  }
  // One statement, so that collection cannot take a child between the check and the change.
  const { meta } = await DB.prepare(
    `WITH sent (id) AS (SELECT value FROM json_each(?))
     UPDATE pages SET whole = 1 WHERE id IN sent AND NOT EXISTS (
       SELECT 1 FROM pages AS parent, json_each(parent.children) AS link
       WHERE parent.id IN sent AND link.value NOT IN sent
         AND NOT EXISTS (SELECT 1 FROM pages AS child WHERE child.id = link.value AND child.whole))`,
  )
    .bind(JSON.stringify(lacking.map(({ id }) => id)))
    .run();
  return meta.changes > 0;
}
