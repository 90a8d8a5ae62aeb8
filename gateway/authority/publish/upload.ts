import { pagesBelow, rootPage } from "../../../engine/image/export.ts";
import { childIds } from "../../../engine/image/inspect.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { topPageIds } from "../../../schema/edge/directory.ts";
import { MAX_PAGE_BYTES, type Page } from "../../../schema/edge/protocol.ts";
import type { EdgeClient } from "../../client/edge/client.ts";
import { EdgeError } from "../../client/edge/request.ts";
import { contentsOf } from "./desired-state.ts";

/** The Worker checks every record that it is sent, and on the free plan has 10 ms for a request. */
const BATCH_BYTES = 48 * 1024;
const PAGES_PER_BATCH = 8;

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

export async function sendPages(client: EdgeClient, pages: readonly Page[], progress?: Progress): Promise<void> {
  for (let sent = 0, most = PAGES_PER_BATCH; sent < pages.length; ) {
    progress?.(sent, pages.length);
    let size = 0;
    const batch = pages.slice(sent, sent + most).filter(({ bytes }, i) => {
      size += bytes.length;
      return i === 0 || size <= BATCH_BYTES;
    });
    try {
      await client.write(batch);
      sent += batch.length;
    } catch (error) {
      if (!(error instanceof EdgeError && error.mayBeOutOfCpu) || batch.length === 1) throw error;
      most = batch.length >> 1;
    }
  }
  progress?.(pages.length, pages.length);
}
