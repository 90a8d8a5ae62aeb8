import { checkPage } from "../../../engine/image/inspect.ts";
import { ROOT_LEVEL, splitRoot } from "../../../engine/image/root-page.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { canonicalText } from "../../../engine/name.ts";
import { inlineRoot, type ZoneContents } from "../../../schema/edge/directory.ts";
import { malformed } from "../../../schema/edge/shape.ts";
import { pageId } from "../../client/edge/page-id.ts";
import { type EdgeReader, lostPage } from "../../client/edge/reader.ts";
import { pace } from "../../platform/pace.ts";
import type { Background } from "../../platform/threads/background.ts";
import { Assembly } from "./assemble.ts";

export interface Wanted {
  readonly name: string;
  readonly contents: ZoneContents;
  /** A version whose pages need no fetching. */
  readonly base: Zone | undefined;
}

export interface Downloaded {
  readonly zones: ReadonlyMap<Wanted, Zone>;
  /** By zone name. One zone's lost or malformed page holds up no other zone. */
  readonly failures: ReadonlyMap<string, unknown>;
}

/** Fetches zones level by level, and all of them together, so that the requests are few and full. */
export class Downloader {
  /** Since the start. */
  fetchedPages = 0;
  readonly #background: Background;
  /** Those of the last download, for as long as that has not succeeded. */
  #spare = new Map<string, Uint8Array>();

  constructor(background: Background) {
    this.#background = background;
  }

  /** Rejects when the edge cannot be asked. The next call does not fetch the same pages again. */
  async download(reader: EdgeReader, wanted: readonly Wanted[]): Promise<Downloaded> {
    const pages = new Map<string, Uint8Array>();
    try {
      const downloaded = await this.#download(reader, wanted, pages);
      this.#spare = downloaded.failures.size > 0 ? pages : new Map();
      return downloaded;
    } catch (error) {
      // A failure before the first new page must not lose what earlier attempts got.
      if (pages.size > this.#spare.size) this.#spare = pages;
      throw error;
    }
  }

  async #download(reader: EdgeReader, wanted: readonly Wanted[], pages: Map<string, Uint8Array>): Promise<Downloaded> {
    const failures = new Map<string, unknown>();
    const forEach = async <Item extends { zone: Wanted }, Result>(
      items: readonly Item[],
      work: (item: Item) => Result | Promise<Result>,
    ): Promise<Result[]> => {
      const results: Result[] = [];
      for (const item of items.filter(({ zone }) => !failures.has(zone.name))) {
        await pace();
        try {
          results.push(await work(item));
        } catch (error) {
          failures.set(item.zone.name, error);
        }
      }
      return results;
    };

    await this.#fetch(
      reader,
      wanted.flatMap(({ contents }) => (contents.inline ? [] : contents.root)),
      pages,
    );
    const started = await forEach(
      wanted.map((zone) => ({ zone })),
      ({ zone }) => ({ zone, assembly: new Assembly(rootOf(zone, pages), zone.base) }),
    );
    let level = started.flatMap((one) => one.assembly.lacking().map((id) => ({ ...one, id })));
    while (level.length > 0) {
      await this.#fetch(
        reader,
        level.map(({ id }) => id),
        pages,
      );
      const below = await forEach(level, (one) =>
        one.assembly.lacking(checked(one.id, pages)).map((id) => ({ ...one, id })),
      );
      level = below.flat();
    }
    const zones = await forEach(
      started,
      async ({ zone, assembly }) => [zone, await assembly.finish(pages, this.#background)] as const,
    );
    return { zones: new Map(zones), failures };
  }

  async #fetch(reader: EdgeReader, ids: readonly string[], into: Map<string, Uint8Array>): Promise<void> {
    for (const id of ids) {
      const spare = this.#spare.get(id);
      if (spare) into.set(id, spare);
    }
    for await (const { id, bytes } of reader.available([...new Set(ids)].filter((id) => !into.has(id)))) {
      into.set(id, bytes);
      this.fetchedPages++;
    }
  }
}

function checked(id: string, pages: ReadonlyMap<string, Uint8Array>): Uint8Array {
  const page = pages.get(id);
  if (page === undefined) throw lostPage(id);
  checkPage(page);
  return page;
}

function rootOf({ name, contents }: Wanted, pages: ReadonlyMap<string, Uint8Array>): Uint8Array {
  const root = inlineRoot(contents) ?? checked(contents.root, pages);
  const fits =
    root[1] === ROOT_LEVEL && pageId(root) === contents.root && canonicalText(splitRoot(root).origin) === name;
  if (!fits) throw malformed("the zone's root page", "is not that of the zone");
  return root;
}
