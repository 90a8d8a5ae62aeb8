import { toHex, viewOf } from "../bytes.ts";
import { Arena } from "./arena.ts";
import { checkFormat } from "./inspect.ts";
import { placePage } from "./page.ts";
import { placeRoot, splitRoot } from "./root-page.ts";
import type { Zone } from "./zone.ts";

/** A read needs a page that is not here. Add it and ask again. */
export class MissingPage extends Error {
  readonly id: string;

  constructor(id: string) {
    super(`page ${id} is not loaded`);
    this.id = id;
  }
}

class SparseArena extends Arena {
  readonly pages = new Map<string, number>();
  readonly zones = new WeakMap<Uint8Array, Zone>();

  moveTo(larger: Uint8Array): void {
    larger.set(this.bytes.subarray(0, this.end));
    this.bytes = larger;
    this.view = viewOf(larger);
  }

  override locate(id: Uint8Array): number {
    const page = this.pages.get(toHex(id));
    if (page === undefined) throw new MissingPage(toHex(id));
    return page;
  }
}

/**
 * The pages that queries have needed, in a fixed number of bytes. When it is full it starts again empty: that costs
 * one more read of each busy page per cacheful, and leaves a warm query with no bookkeeping at all.
 */
export class PageCache {
  readonly #capacity: number;
  readonly #firstBytes: number;
  #arena = new SparseArena(new Uint8Array(8));

  /** It takes `firstBytes` when it is first used, and doubles up to its capacity. */
  constructor(capacityBytes: number, firstBytes = capacityBytes) {
    this.#capacity = capacityBytes;
    this.#firstBytes = firstBytes;
  }

  add(id: string, page: Uint8Array): void {
    if (this.#arena.pages.has(id)) return;
    const arena = this.#withRoomFor(page);
    arena.pages.set(id, placePage(arena, page));
  }

  /** Cheap when given the same array again. Do not keep the result across an `add` or `open`: it may miss later pages. */
  open(root: Uint8Array): Zone {
    let zone = this.#arena.zones.get(root);
    if (zone === undefined) {
      const arena = this.#withRoomFor(root);
      zone = placeRoot(arena, splitRoot(root));
      arena.zones.set(root, zone);
    }
    return zone;
  }

  #withRoomFor(page: Uint8Array): SparseArena {
    checkFormat(page);
    // Links take less room than the page that they belong to.
    const needed = 2 * page.length;
    const end = this.#arena.end + needed;
    if (end > this.#capacity && end > this.#arena.bytes.length)
      this.#arena = new SparseArena(new Uint8Array(Math.max(this.#firstBytes, needed)));
    else if (end > this.#arena.bytes.length)
      this.#arena.moveTo(new Uint8Array(Math.min(Math.max(2 * end, this.#firstBytes), this.#capacity)));
    return this.#arena;
  }
}
