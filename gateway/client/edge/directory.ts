import {
  type DirectoryLink,
  decodeDirectoryPage,
  directoryKey,
  encodeDirectoryPage,
  pageIndexOf,
  type ZoneEntry,
} from "../../../schema/edge/directory.ts";
import type { Page } from "../../../schema/edge/protocol.ts";
import { pageId } from "./page-id.ts";
import type { PageReader } from "./reader.ts";

// Larger pages mean fewer KV writes for many zones, and more bytes for a cold query.
const SPLIT_ABOVE_BYTES = 96 * 1024;
const SPLIT_INTO_BYTES = 72 * 1024;

interface Listing extends DirectoryLink {
  readonly zones: readonly ZoneEntry[];
}

/** New entries by zone name. Undefined removes the zone. */
export type Edits = ReadonlyMap<string, ZoneEntry | undefined>;

/** A publisher's copy of one version's list of zones. */
export class Directory {
  static readonly EMPTY = new Directory([]);
  readonly #listings: readonly Listing[];
  readonly zones: ReadonlyMap<string, ZoneEntry>;

  private constructor(listings: readonly Listing[]) {
    this.#listings = listings;
    this.zones = new Map(listings.flatMap(({ zones }) => zones.map((entry) => [entry.name, entry])));
  }

  get links(): DirectoryLink[] {
    return this.#listings.map(({ from, id }) => ({ from, id }));
  }

  /** The directory of another version, fetching only the pages that it does not share with this one. */
  async moveTo(links: readonly DirectoryLink[], client: PageReader): Promise<Directory> {
    if (links.length === this.#listings.length && links.every(({ id }, i) => id === this.#listings[i].id)) return this;
    const known = new Map(this.#listings.map(({ id, zones }) => [id, zones]));
    const fetched = await client.read(links.map(({ id }) => id).filter((id) => !known.has(id)));
    for (const [id, bytes] of fetched) known.set(id, decodeDirectoryPage(bytes));
    return new Directory(links.map((link) => ({ ...link, zones: known.get(link.id) ?? [] })));
  }

  /** The directory after `edits`, and the pages of it that are new. */
  edit(edits: Edits): { directory: Directory; pages: Page[] } {
    const editsOfPage = Map.groupBy(edits, ([name]) => Math.max(pageIndexOf(this.#listings, directoryKey(name)), 0));
    const pages: Page[] = [];
    const listings = (this.#listings.length > 0 ? this.#listings : [undefined]).flatMap((listing, index) => {
      const own = editsOfPage.get(index);
      if (!own) return listing ?? [];
      const kept = listing?.zones.filter(({ name }) => !edits.has(name)) ?? [];
      return split(inKeyOrder([...kept, ...own.flatMap(([, entry]) => entry ?? [])])).map((zones) => {
        const bytes = encodeDirectoryPage(zones);
        const id = pageId(bytes);
        pages.push({ id, bytes });
        return { from: directoryKey(zones[0].name), id, zones };
      });
    });
    return { directory: new Directory(listings), pages };
  }
}

function inKeyOrder(zones: readonly ZoneEntry[]): ZoneEntry[] {
  const keyed = zones.map((entry) => ({ key: directoryKey(entry.name), entry }));
  return keyed.sort((a, b) => (a.key < b.key ? -1 : 1)).map(({ entry }) => entry);
}

function split(zones: readonly ZoneEntry[]): ZoneEntry[][] {
  const sizes = zones.map((entry) => JSON.stringify(entry).length);
  const total = sizes.reduce((sum, size) => sum + size, 0);
  const share = total <= SPLIT_ABOVE_BYTES ? total : total / Math.ceil(total / SPLIT_INTO_BYTES);
  let before = 0;
  const parts = Map.groupBy(zones, (_, i) => {
    before += sizes[i];
    return Math.floor((before - sizes[i]) / share);
  });
  return [...parts.values()];
}
