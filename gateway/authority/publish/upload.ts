import { BLOCKLIST_PAGE_TAG } from "../../../engine/blocklist/pages.ts";
import { pagesBelow, rootPage } from "../../../engine/image/export.ts";
import { childIds } from "../../../engine/image/inspect.ts";
import { IMAGE_FORMAT } from "../../../engine/image/page.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { topPageIds } from "../../../schema/edge/directory.ts";
import { isDirectoryPage, MAX_PAGE_BYTES, type Page } from "../../../schema/edge/protocol.ts";
import type { EdgeClient } from "../../client/edge/client.ts";
import { EdgeError } from "../../client/edge/request.ts";
import { JobQueue } from "../../platform/job-queue.ts";
import { contentsOf } from "./desired-state.ts";

/** The Worker checks every record that it is sent, and on the free plan has 10 ms for a request. */
const BATCH_BYTES = 32 * 1024;
const PAGES_PER_BATCH = 8;
const SENDERS = 6;

export type Progress = (sentPages: number, allPages: number) => void;

interface Lacking {
  /** Children before their parents. */
  readonly pages: Page[];
  /** Zones with a page that no store would take. None of their pages is listed. */
  readonly oversized: ReadonlySet<Zone>;
}

/**
 * The pages of `zones` that the edge lacks. It is asked level by level, and a page that it has vouches for all
 * below, so the work follows the size of the change and not of the zone.
 */
export async function lackingPages(client: EdgeClient, zones: readonly Zone[]): Promise<Lacking> {
  const missing = new Set<string>();
  const found = new Map<Zone, Page[]>();
  let level = zones.map((zone) => ({ zone, ids: topPageIds(contentsOf(zone)) }));
  while (level.length > 0) {
    for (const id of await client.missing(level.flatMap(({ ids }) => ids))) missing.add(id);
    level = level.flatMap(({ zone, ids }) => {
      const wanted = new Set(ids.filter((id) => missing.has(id)));
      if (wanted.size === 0) return [];
      const { root } = contentsOf(zone);
      const pages = wanted.has(root)
        ? [{ id: root, bytes: rootPage(zone) }]
        : [...pagesBelow(zone, (id) => !missing.has(id))].filter(({ id }) => wanted.has(id));
      found.set(zone, [...pages, ...(found.get(zone) ?? [])]);
      return { zone, ids: pages.flatMap(({ bytes }) => childIds(bytes)) };
    });
  }
  const oversized = new Set(
    zones.filter((zone) => found.get(zone)?.some(({ bytes }) => bytes.length > MAX_PAGE_BYTES)),
  );
  const pages = [...found].flatMap(([zone, own]) => (oversized.has(zone) ? [] : own));
  return { pages: [...new Map(pages.map((page) => [page.id, page])).values()], oversized };
}

/** `pages` has children before their parents. Those that cannot depend on each other travel side by side. */
export async function sendPages(client: EdgeClient, pages: readonly Page[], progress?: Progress): Promise<void> {
  let sent = 0;
  const count = (more: number): void => {
    sent += more;
    progress?.(sent, pages.length);
  };
  count(0);
  if (pages.length <= 2 * PAGES_PER_BATCH) return sendInOrder(client, pages, count);
  const sendSideBySide = (all: readonly Page[]): Promise<void> => {
    const shares = Map.groupBy(all, (_, i) => i % SENDERS).values();
    return new JobQueue(() => SENDERS).each(shares, (share) => sendInOrder(client, share, count));
  };
  const { leaves = [], inner = [], listings = [] } = Object.groupBy(pages, tierOf);
  await sendSideBySide(leaves);
  await sendInOrder(client, inner, count);
  await sendSideBySide(listings);
}

function tierOf(page: Page): "leaves" | "inner" | "listings" {
  if (isDirectoryPage(page)) return "listings";
  const [tag, level] = page.bytes;
  return tag === BLOCKLIST_PAGE_TAG || (tag === IMAGE_FORMAT && level === 0) ? "leaves" : "inner";
}

async function sendInOrder(client: EdgeClient, pages: readonly Page[], count: (more: number) => void): Promise<void> {
  for (let sent = 0, most = PAGES_PER_BATCH; sent < pages.length; ) {
    let size = 0;
    const batch = pages.slice(sent, sent + most).filter(({ bytes }, i) => {
      size += bytes.length;
      return i === 0 || size <= BATCH_BYTES;
    });
    try {
      await client.write(batch);
      sent += batch.length;
      count(batch.length);
    } catch (error) {
      if (!(error instanceof EdgeError && error.mayBeOutOfCpu) || batch.length === 1) throw error;
      most = batch.length >> 1;
    }
  }
}
