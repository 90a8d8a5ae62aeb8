import type { PageChoice } from "../../engine/blocklist/pages.ts";
import { checkBlocklistPage, matchInPage, pageFor } from "../../engine/blocklist/pages.ts";
import type { Blocklist } from "../../engine/blocklist/rule.ts";
import { MissingPage } from "../../engine/image/page-cache.ts";
import type { EdgeBlocklist } from "../../schema/edge/forwarding.ts";
import type { Env } from "../env.ts";
import { loadPage } from "../storage/pages.ts";

/** Holds all of a list of a million names. */
const CACHE_BYTES = 12 * 1024 * 1024;

/** The published blocklists, of which an isolate reads only the pages that its queries touch. */
export class EdgeBlocklists {
  #lists = new Map<string, PageChoice & Pick<EdgeBlocklist, "pages">>();
  /** Oldest first. Versions share them, since a page never changes. */
  readonly #pages = new Map<string, Uint8Array>();
  #bytes = 0;

  adopt(lists: readonly EdgeBlocklist[]): void {
    this.#lists = new Map(
      lists.map(({ id, pages, crowded }) => [id, { pages, pageCount: pages.length, crowded: new Set(crowded) }]),
    );
  }

  /** Its `match` rejects when no store has the page. */
  named(id: string, env: Env): Blocklist {
    const list = this.#lists.get(id);
    return {
      id,
      match: async (name) => list && matchInPage(await this.#page(list.pages[pageFor(list, name)], env), name),
    };
  }

  async #page(id: string, env: Env): Promise<Uint8Array> {
    const page = this.#pages.get(id) ?? (await loadPage(env, id));
    if (page === undefined) throw new MissingPage(id);
    if (this.#pages.has(id)) return page;
    checkBlocklistPage(page);
    this.#bytes += page.length;
    for (const [oldest, { length }] of this.#pages) {
      if (this.#bytes <= CACHE_BYTES) break;
      this.#pages.delete(oldest);
      this.#bytes -= length;
    }
    this.#pages.set(id, page);
    return page;
  }
}
