import {
  type DirectoryLink,
  decodeDirectoryPage,
  directoryKey,
  encodeDirectoryPage,
  firstExpiry,
  keyLabels,
  pageIndexOf,
  type ZoneEntry,
} from "../../../schema/edge/directory.ts";
import type { Page } from "../../../schema/edge/protocol.ts";
import { pageId } from "./page-id.ts";
import type { PageReader } from "./reader.ts";

// Larger pages mean fewer KV writes for many zones, and more CPU time for a publish and a cold query.
const SPLIT_ABOVE_BYTES = 24 * 1024;
const SPLIT_INTO_BYTES = 18 * 1024;

interface Listing extends DirectoryLink {
  readonly zones: readonly ZoneEntry[];
}

/** New entries by zone name. Undefined removes the zone. */
export type Edits = ReadonlyMap<string, ZoneEntry | undefined>;

/** The zones in one run of directory pages. */
class ZoneList {
  static readonly EMPTY = new ZoneList([]);
  readonly #listings: readonly Listing[];
  readonly zones: ReadonlyMap<string, ZoneEntry>;

  private constructor(listings: readonly Listing[]) {
    this.#listings = listings;
    this.zones = new Map(listings.flatMap(({ zones }) => zones.map((entry) => [entry.name, entry])));
  }

  get links(): DirectoryLink[] {
    return this.#listings.map(({ from, id, zones }) => ({
      from,
      id,
      signedUntil: firstExpiry(zones.map(({ contents }) => contents)),
    }));
  }

  /** The directory of another version, fetching only the pages that it does not share with this one. */
  async moveTo(links: readonly DirectoryLink[], client: PageReader): Promise<ZoneList> {
    if (links.length === this.#listings.length && links.every(({ id }, i) => id === this.#listings[i].id)) return this;
    const known = new Map(this.#listings.map(({ id, zones }) => [id, zones]));
    const fetched = await client.read(links.map(({ id }) => id).filter((id) => !known.has(id)));
    for (const [id, bytes] of fetched) known.set(id, decodeDirectoryPage(bytes));
    return new ZoneList(links.map((link) => ({ ...link, zones: known.get(link.id) ?? [] })));
  }

  /** The directory after `edits`, and the pages of it that are new. */
  edit(edits: Edits): { directory: ZoneList; pages: Page[] } {
    const editsOfPage = Map.groupBy(edits, ([name]) => Math.max(pageIndexOf(this.#listings, directoryKey(name)), 0));
    const pages: Page[] = [];
    const listings = (this.#listings.length > 0 ? this.#listings : [undefined]).flatMap(
      (listing, index): Listing | Listing[] => {
        const own = editsOfPage.get(index);
        if (!own) return listing ?? [];
        const kept = listing?.zones.filter(({ name }) => !edits.has(name)) ?? [];
        return split(inKeyOrder([...kept, ...own.flatMap(([, entry]) => entry ?? [])])).map((zones) => {
          const bytes = encodeDirectoryPage(zones);
          const id = pageId(bytes);
          pages.push({ id, bytes });
          return { from: directoryKey(zones[0].name), id, zones };
        });
      },
    );
    return { directory: new ZoneList(listings), pages };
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

/** A publisher's copy of one version's zones. The private ones have pages of their own, which no public page names. */
export class Directory {
  static readonly EMPTY = new Directory(ZoneList.EMPTY, ZoneList.EMPTY);
  readonly #public: ZoneList;
  readonly #private: ZoneList;
  readonly zones: ReadonlyMap<string, ZoneEntry>;

  private constructor(open: ZoneList, hidden: ZoneList) {
    this.#public = open;
    this.#private = hidden;
    // A publisher that knows nothing of private zones may have published the same name since.
    const standing = [...hidden.zones].filter(([name]) => !isServed(open.zones.get(name)));
    this.zones = standing.length === 0 ? open.zones : new Map([...open.zones, ...standing]);
  }

  get links(): DirectoryLink[] {
    return this.#public.links;
  }

  get privateLinks(): DirectoryLink[] {
    return this.#private.links;
  }

  async moveTo(
    links: readonly DirectoryLink[],
    client: PageReader,
    privateLinks: readonly DirectoryLink[] = [],
  ): Promise<Directory> {
    const [open, hidden] = [await this.#public.moveTo(links, client), await this.#private.moveTo(privateLinks, client)];
    return open === this.#public && hidden === this.#private ? this : new Directory(open, hidden);
  }

  /** The directory after `edits`, and the pages of it that are new. */
  edit(edits: Edits): { directory: Directory; pages: Page[] } {
    const share = (list: ZoneList, isPrivate: boolean): Map<string, ZoneEntry | undefined> => {
      const own = [...edits].map(
        ([name, entry]) => [name, Boolean(entry?.private) === isPrivate ? entry : undefined] as const,
      );
      return new Map(own.filter(([name, entry]) => entry ?? list.zones.has(name)));
    };
    const hidden = this.#private.edit(share(this.#private, true));
    const publicEdits = share(this.#public, false);
    const after = (name: string) => (publicEdits.has(name) ? publicEdits : this.#public.zones).get(name);
    // In public a private zone is withheld: it has an entry only where a zone above would deny its names.
    for (const { name, publishers } of hidden.directory.zones.values()) {
      const found = after(name);
      const isNeeded = namesAbove(name).some((above) => isServed(after(above)));
      if (isServed(found) || isNeeded === (found !== undefined)) continue;
      publicEdits.set(name, isNeeded ? { name, publishers, withheld: true } : undefined);
    }
    const open = this.#public.edit(publicEdits);
    return { directory: new Directory(open.directory, hidden.directory), pages: [...open.pages, ...hidden.pages] };
  }
}

function isServed(entry: ZoneEntry | undefined): boolean {
  return entry !== undefined && !entry.withheld;
}

function namesAbove(name: string): string[] {
  const labels = keyLabels(name).reverse();
  return labels.map((_, i) => labels.slice(i + 1).join("") || ".");
}
