import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import type { ZoneEntry } from "../../../schema/edge/directory.ts";
import { EMPTY_HEAD, headShape } from "../../../schema/edge/head.ts";
import {
  anyJson,
  anyText,
  count,
  fields,
  flag,
  listOf,
  optional,
  pageId,
  type TypeOf,
} from "../../../schema/edge/shape.ts";
import type { Log } from "../../platform/log/log.ts";
import { DamagedFile, type Format, readVersioned, writeVersioned } from "../../platform/state/json-file.ts";

const listingShape = fields({
  name: anyText,
  /** The id of its root page. Without one the zone answers SERVFAIL. */
  root: optional(pageId),
  expiresAt: optional(count),
  withheld: optional(flag),
  modules: optional(anyJson),
});
/** A zone as the edge lists it. Its records are in the journal. */
export type Listing = TypeOf<typeof listingShape>;

const stateShape = fields({
  head: headShape,
  /** When the edge last vouched for `head`, in Unix seconds. */
  confirmedAt: count,
  zones: listOf(listingShape),
});
/** What a mirror needs, besides the journal, to start while the edge is down. */
export type MirrorState = TypeOf<typeof stateShape>;

const NOTHING_HELD: MirrorState = { head: EMPTY_HEAD, confirmedAt: 0, zones: [] };

const FORMAT: Format<MirrorState> = {
  title: "the mirror's list of zones",
  version: 1,
  fits: stateShape,
};

export function listingOf({ name, contents, expiresAt, withheld, modules }: ZoneEntry): Listing {
  return withheld ? { name, withheld } : { name, root: contents?.root, expiresAt, modules };
}

export class StateFile {
  readonly #path: string;

  constructor(directory: string, providerId: string) {
    this.#path = join(directory, `mirror-${encodeURIComponent(providerId)}.json`);
  }

  /** A damaged file counts as none, since the edge has all that was in it. */
  read(log: Log): MirrorState {
    try {
      return existsSync(this.#path) ? readVersioned(this.#path, FORMAT) : NOTHING_HELD;
    } catch (error) {
      if (!(error instanceof DamagedFile)) throw error;
      log.warning({}, `${error.cause}, and is fetched again`);
      return NOTHING_HELD;
    }
  }

  write({ head, confirmedAt, zones }: MirrorState): Promise<void> {
    return writeVersioned(this.#path, FORMAT, { head, confirmedAt, zones });
  }

  remove(): Promise<void> {
    return rm(this.#path, { force: true });
  }
}
