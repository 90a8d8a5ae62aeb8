import { EMPTY_HEAD, HEAD_FORMAT, type Head, linkedIds, parseHead, type VersionInfo } from "../../schema/edge/head.ts";
import type { Commit } from "../../schema/edge/protocol.ts";
import type { Background, Env } from "../env.ts";
import { inTime } from "./deadline.ts";

const HEAD_KEY = "head";
const NEWEST = "(SELECT coalesce(max(version), 0) FROM versions)";
/** KV takes one write a second to a key. */
const COPY_RETRY_MS = 1100;
const COPY_ATTEMPTS = 4;
const KV_LAG_MS = 600_000;

async function headAfter(db: Pick<D1Database, "prepare">, time: number): Promise<Head | undefined> {
  const query = db.prepare(`SELECT head FROM versions WHERE version = ${NEWEST} AND time > ?`).bind(time);
  const head = await query.first<string>("head");
  return head === null ? undefined : parseHead(head);
}

export function lacksTables(error: unknown): boolean {
  return error instanceof Error && error.message.includes("no such table");
}

/** The head as D1's primary has it. */
export async function newestHead({ DB }: Env): Promise<Head> {
  return (await headAfter(DB, 0)) ?? EMPTY_HEAD;
}

/** The head as the nearest store has it, which may be older than `known`. Throws when neither store can tell. */
export async function nearestHead(env: Env, known: Head | undefined): Promise<Head> {
  try {
    const head = await inTime(headAfter(env.DB.withSession("first-unconstrained"), known?.time ?? 0));
    // Only the primary can say that nothing was ever published.
    return head ?? known ?? (await inTime(newestHead(env)));
  } catch (error) {
    const copy = await copyOfHead(env);
    if (copy) return copy;
    if (lacksTables(error)) return EMPTY_HEAD;
    throw error;
  }
}

export async function copyOfHead({ ZONES }: Env): Promise<Head | undefined> {
  const copy = await inTime(ZONES.get(HEAD_KEY, { cacheTtl: 30 }));
  return copy === null ? undefined : parseHead(copy);
}

export async function headOfVersion({ DB }: Env, version: number): Promise<Head | undefined> {
  const head = await DB.prepare("SELECT head FROM versions WHERE version = ?").bind(version).first<string>("head");
  return head === null ? undefined : parseHead(head);
}

/** Newest first. */
export async function listVersions({ DB }: Env): Promise<VersionInfo[]> {
  const query = DB.prepare("SELECT version, time, publisher, summary FROM versions ORDER BY version DESC LIMIT 5000");
  return (await query.all<VersionInfo>()).results;
}

/** The compare-and-swap. Undefined when `base` is no longer the newest version, or the directory is not whole. */
export async function commitHead(env: Env, commit: Commit): Promise<Head | undefined> {
  const { base, publisher, summary, settings, directory } = commit;
  const newest = await newestHead(env);
  const time = Math.max(Date.now(), newest.time + 1);
  const head: Head = {
    format: HEAD_FORMAT,
    version: base + 1,
    time,
    publisher,
    summary,
    settings,
    directory,
    private: commit.private ?? newest.private,
  };
  const { meta } = await env.DB.prepare(
    `INSERT INTO versions (version, time, publisher, summary, head) SELECT ?1, ?2, ?3, ?4, ?5
     WHERE ${NEWEST} = ?1 - 1 AND NOT EXISTS (
       SELECT 1 FROM json_each(?6) AS link
       WHERE NOT EXISTS (SELECT 1 FROM pages WHERE pages.id = link.value AND whole))`,
  )
    .bind(head.version, time, publisher, summary, JSON.stringify(head), JSON.stringify(linkedIds(head)))
    .run();
  return meta.changes > 0 ? head : undefined;
}

/** Copies a head that was just committed to KV. The commit stands either way, so a refusal is retried later. */
export async function copyHead(env: Env, head: Head, background: Background): Promise<void> {
  if (!(await copied(env, head).catch(() => false))) background.waitUntil(copyNewestHead(env));
}

/** Tries a few times, with a pause before each, and never throws. */
export async function copyNewestHead(env: Env): Promise<void> {
  for (let attempt = 1; attempt < COPY_ATTEMPTS; attempt++) {
    await scheduler.wait(COPY_RETRY_MS * attempt);
    const attempted = newestHead(env).then((head) => copied(env, head));
    if (await attempted.catch(() => false)) return;
  }
  // Deletes have a quota of their own, and with no copy a new isolate waits for D1 instead of answering from an old one.
  await env.ZONES.delete(HEAD_KEY).catch(() => undefined);
}

/** In KV the last writer wins, so a copy counts only if its head is still the newest afterwards. */
async function copied({ ZONES, DB }: Env, head: Head): Promise<boolean> {
  await ZONES.put(HEAD_KEY, JSON.stringify(head));
  return (await headAfter(DB, head.time)) === undefined;
}

/**
 * Mends a copy that every retry of `copyHead` failed to write. One that was replaced lately is left alone: KV may only
 * be lagging, and would refuse a second write so soon. False if KV takes no write, and is left with no copy.
 */
export async function mendHeadCopy(env: Env): Promise<boolean> {
  const copy = await env.ZONES.get(HEAD_KEY);
  const query = env.DB.prepare(
    "SELECT min(time) AS replacedAt FROM versions WHERE time > iif(json_valid(?1), json_extract(?1, '$.time'), 0)",
  );
  const replacedAt = await query.bind(copy).first<number | null>("replacedAt");
  if (replacedAt === null || Date.now() - replacedAt < KV_LAG_MS) return true;
  const head = JSON.stringify(await newestHead(env));
  try {
    await env.ZONES.put(HEAD_KEY, head);
    return true;
  } catch {
    if (copy !== null) await env.ZONES.delete(HEAD_KEY);
    return false;
  }
}

export async function lacksHeadCopy({ ZONES }: Env): Promise<boolean> {
  return (await ZONES.get(HEAD_KEY)) === null;
}
