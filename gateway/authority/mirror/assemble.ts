import { toHex } from "../../../engine/bytes.ts";
import { Arena } from "../../../engine/image/arena.ts";
import { childIds } from "../../../engine/image/inspect.ts";
import { childAt, childId, entryCount, levelOf, linkChild, placePage } from "../../../engine/image/page.ts";
import { placeRoot, splitRoot } from "../../../engine/image/root-page.ts";
import { Zone } from "../../../engine/image/zone.ts";
import { lostPage } from "../../client/edge/reader.ts";
import { pace } from "../../platform/pace.ts";
import type { Background } from "../../platform/threads/background.ts";
import { moduleUrl } from "../../platform/threads/module-url.ts";
import type { job } from "./index-job.ts";

/** With more new pages than this, about 1 MB, a background thread indexes the names. */
const FEW_PAGES = 64;
const ARENA_SLACK_BYTES = 64;

/** Makes a zone's next version from the pages that it shares with the last one, and those that were fetched. */
export class Assembly {
  readonly #root: Uint8Array;
  readonly #base: Zone | undefined;
  /** Not for a small zone, which is its root page alone and has nothing to pass on. */
  readonly #sharesArena: boolean;
  /** Where each page lies in the arena, by id. */
  readonly #places = new Map<string, number>();

  /** `root` has passed `checkPage`. */
  constructor(root: Uint8Array, base: Zone | undefined) {
    this.#root = root;
    this.#base = base;
    if (base) for (const top of [base.layout.namesTop, base.layout.hashedTop]) this.#noteBelow(base.arena, top);
    this.#sharesArena = this.#places.size > 0;
  }

  /** The children of `page` that have to be fetched. */
  lacking(page = this.#root): string[] {
    return childIds(page).filter((id) => !this.#places.has(id));
  }

  /** Throws if `pages` lacks one that is needed. */
  async finish(pages: ReadonlyMap<string, Uint8Array>, background: Background): Promise<Zone> {
    const needed = new Map<string, Uint8Array>();
    this.#gatherBelow(this.#root, pages, needed);
    const arena = this.#arenaFor([this.#root, ...needed.values()]);
    for (const [id, bytes] of needed) {
      await pace();
      this.#places.set(id, this.#link(arena, placePage(arena, bytes)));
    }
    const zone = placeRoot(arena, splitRoot(this.#root), (top) => this.#link(arena, top));
    if (!this.#sharesArena) arena.settle();
    if (needed.size <= FEW_PAGES && !(arena.needsCompacting && this.#places.size > FEW_PAGES)) return zone;
    return Zone.fromShared(await background.run<typeof job>(moduleUrl("./index-job", import.meta.url), zone.share()));
  }

  #noteBelow(arena: Arena, page: number): void {
    for (let i = 0; page !== 0 && levelOf(arena, page) > 0 && i < entryCount(arena, page); i++) {
      const child = childAt(arena, page, i);
      this.#places.set(toHex(childId(arena, page, i)), child);
      this.#noteBelow(arena, child);
    }
  }

  /** Children come before their parents. */
  #gatherBelow(page: Uint8Array, pages: ReadonlyMap<string, Uint8Array>, into: Map<string, Uint8Array>): void {
    for (const id of this.lacking(page).filter((id) => !into.has(id))) {
      const child = pages.get(id);
      if (child === undefined) throw lostPage(id);
      this.#gatherBelow(child, pages, into);
      into.set(id, child);
    }
  }

  #arenaFor(pages: readonly Uint8Array[]): Arena {
    if (this.#base && this.#sharesArena) return new Arena(this.#base.arena.bytes);
    // Untouched memory is free, and room for as much again spares the next changes a copy.
    if (pages.length > 1) return Arena.shared(3 * pages.reduce((sum, { length }) => sum + length, 0));
    const size = this.#root.length + ARENA_SLACK_BYTES;
    return this.#base ? Arena.shared(size) : Arena.packed(size);
  }

  #link(arena: Arena, page: number): number {
    for (let i = 0; levelOf(arena, page) > 0 && i < entryCount(arena, page); i++) {
      const id = toHex(childId(arena, page, i));
      const child = this.#places.get(id);
      if (child === undefined) throw lostPage(id);
      linkChild(arena, page, i, child);
    }
    return page;
  }
}
