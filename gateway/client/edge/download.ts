import { type ApexKsks, apexKsks } from "../../../engine/dnssec/apex-ksks.ts";
import { pagesBelow } from "../../../engine/image/export.ts";
import { childIds } from "../../../engine/image/inspect.ts";
import { MissingPage, PageCache } from "../../../engine/image/page-cache.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { inlineRoot, type ZoneContents } from "../../../schema/edge/directory.ts";
import type { PageReader } from "./reader.ts";

/** A zone as the edge has it. Pages that it shares with `similar` are not fetched. */
export async function downloadZone(client: PageReader, contents: ZoneContents, similar?: Zone): Promise<Zone> {
  const root = await rootOf(client, contents);
  const pages = new Map<string, Uint8Array>();
  for (const { id, bytes } of similar ? pagesBelow(similar, () => false) : []) pages.set(id, bytes);
  for (let level = childIds(root); level.length > 0; ) {
    const fetched = await client.read(level.filter((id) => !pages.has(id)));
    for (const [id, bytes] of fetched) pages.set(id, bytes);
    level = [...fetched.values()].flatMap((bytes) => childIds(bytes));
  }
  return openZone(root, pages);
}

/** The keys that the edge signs a zone with, for which only the pages on the way to its apex are fetched. */
export async function downloadKsks(client: PageReader, contents: ZoneContents): Promise<ApexKsks | undefined> {
  const root = await rootOf(client, contents);
  const pages = new Map<string, Uint8Array>();
  for (;;) {
    try {
      return apexKsks(openZone(root, pages));
    } catch (error) {
      if (!(error instanceof MissingPage)) throw error;
      for (const [id, bytes] of await client.read([error.id])) pages.set(id, bytes);
    }
  }
}

async function rootOf(client: PageReader, contents: ZoneContents): Promise<Uint8Array> {
  const [root] = contents.inline ? [inlineRoot(contents)] : (await client.read([contents.root])).values();
  if (root) return root;
  throw new Error(`the edge sent no page ${contents.root}`);
}

function openZone(root: Uint8Array, pages: ReadonlyMap<string, Uint8Array>): Zone {
  // The cache asks for twice a page's size, and must never fill up here.
  const cache = new PageCache([root, ...pages.values()].reduce((sum, page) => sum + 2 * page.length, 1024));
  for (const [id, bytes] of pages) cache.add(id, bytes);
  return cache.open(root);
}
