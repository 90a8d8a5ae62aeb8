import type { ServedZone } from "../../engine/answer/snapshot.ts";
import { ZoneTable } from "../../engine/answer/zone-table.ts";
import { MissingPage, PageCache } from "../../engine/image/page-cache.ts";
import type { Plan } from "../../engine/modules/module.ts";
import { canonicalText, nameAt, parseName } from "../../engine/name.ts";
import {
  type DirectoryLink,
  decodeDirectoryPage,
  directoryKey,
  inlineRoot,
  keyLabels,
  pageIndexOf,
  type ZoneEntry,
} from "../../schema/edge/directory.ts";
import { isDirectoryPage, type Page } from "../../schema/edge/protocol.ts";
import { edgePlan } from "./modules.ts";

// An isolate has 128 MB. A full image cache is briefly there twice, and opened pages take about twice their size.
const IMAGE_BYTES = 24 * 1024 * 1024;
/** Taking it all at once would cost a first query more CPU time than the free plan allows. */
const FIRST_IMAGE_BYTES = 64 * 1024;
const OPENED_BYTES = 16 * 1024 * 1024;

interface ListedZone {
  readonly entry: ZoneEntry;
  /** The key of the next zone in the page, which is one below this zone if there are any. */
  readonly nextKey: string | undefined;
  /** The entry's inline root page, once it has been decoded. */
  root?: Uint8Array;
  /** Its modules, once they have been built. */
  plan?: Plan;
}

interface OpenedPage {
  readonly size: number;
  readonly listing?: ReadonlyMap<string, ListedZone>;
  readonly root?: Uint8Array;
}

/** The pages that one isolate holds, bounded in bytes. All versions share it, since a page never changes. */
export class ZoneCache {
  readonly #image = new PageCache(IMAGE_BYTES, FIRST_IMAGE_BYTES);
  /** Directory pages and root pages, oldest first. */
  readonly #opened = new Map<string, OpenedPage>();
  #openedBytes = 0;
  /** By directory: zones that were asked for and have none below them, which are found without making a key. */
  #leaves = new WeakMap<readonly DirectoryLink[], ZoneTable>();

  /** The zone nearest to the name at `start`. Throws MissingPage, which `add` remedies. */
  closest(
    directory: readonly DirectoryLink[],
    name: Uint8Array,
    start: number,
    privateDirectory?: readonly DirectoryLink[],
  ): ServedZone | undefined {
    const leaf = privateDirectory ? undefined : this.#leaves.get(directory)?.closest(name, start);
    if (leaf) return leaf;
    for (const labels = keyLabels(canonicalText(nameAt(name, start))); ; labels.pop()) {
      const key = labels.join("");
      let listed = this.#find(directory, key);
      if (privateDirectory && (!listed || listed.entry.withheld)) listed = this.#find(privateDirectory, key) ?? listed;
      if (listed) {
        const zone = this.#serve(listed);
        if (zone && !privateDirectory && isLastingLeaf(listed, key, directory)) this.#addLeaf(directory, zone);
        return zone;
      }
      if (key === "") return undefined;
    }
  }

  add(missing: MissingPage, bytes: Uint8Array): void {
    // A zone that was opened before may not see this page.
    this.#leaves = new WeakMap();
    if (missing instanceof UnopenedPage) this.#addOpened({ id: missing.id, bytes });
    else this.#image.add(missing.id, bytes);
  }

  #addLeaf(directory: readonly DirectoryLink[], zone: ServedZone): void {
    const leaves = this.#leaves.get(directory) ?? new ZoneTable();
    leaves.set(zone);
    this.#leaves.set(directory, leaves);
  }

  #find(directory: readonly DirectoryLink[], key: string): ListedZone | undefined {
    const index = pageIndexOf(directory, key);
    return index < 0 ? undefined : this.#open(directory[index].id).listing?.get(key);
  }

  #serve(listed: ListedZone): ServedZone | undefined {
    const { name, contents, withheld, expiresAt, modules, private: isPrivate } = listed.entry;
    if (withheld) return undefined;
    if (!contents || (expiresAt !== undefined && Date.now() >= expiresAt * 1000)) {
      return { origin: parseName(name), contents: undefined, isPrivate };
    }
    listed.root ??= inlineRoot(contents);
    const root = listed.root ?? this.#open(contents.root).root;
    if (!root) throw new Error(`page ${contents.root} is not the root of a zone`);
    const zone = this.#image.open(root);
    if (modules) listed.plan ??= edgePlan(modules);
    return { origin: zone.origin, contents: zone, modules: listed.plan, isPrivate };
  }

  #open(id: string): OpenedPage {
    const page = this.#opened.get(id);
    if (!page) throw new UnopenedPage(id);
    return page;
  }

  #addOpened(page: Page): void {
    if (this.#opened.has(page.id)) return;
    const size = page.bytes.length;
    const opened = isDirectoryPage(page) ? { size, listing: listingOf(page) } : { size, root: page.bytes };
    this.#openedBytes += size;
    for (const [id, oldest] of this.#opened) {
      if (this.#openedBytes <= OPENED_BYTES) break;
      this.#opened.delete(id);
      this.#openedBytes -= oldest.size;
    }
    this.#opened.set(page.id, opened);
  }
}

class UnopenedPage extends MissingPage {}

/** Whether the zone is the answer for every name below it, for as long as the directory is served. */
function isLastingLeaf({ entry, nextKey }: ListedZone, key: string, directory: readonly DirectoryLink[]): boolean {
  const next = nextKey ?? directory.at(pageIndexOf(directory, key) + 1)?.from;
  return entry.expiresAt === undefined && !next?.startsWith(key);
}

function listingOf({ bytes }: Page): Map<string, ListedZone> {
  const entries = decodeDirectoryPage(bytes);
  const keys = entries.map(({ name }) => directoryKey(name));
  return new Map(entries.map((entry, i) => [keys[i], { entry, nextKey: keys.at(i + 1) }]));
}
