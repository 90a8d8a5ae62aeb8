import { InputError } from "../../../engine/problem.ts";
import { type Head, parseHead, type VersionInfo } from "../../../schema/edge/head.ts";
import {
  type Commit,
  collectionShape,
  decodePages,
  encodePages,
  idsShape,
  type Page,
  PUBLISH_PATH,
  versionsShape,
} from "../../../schema/edge/protocol.ts";
import { parseJson } from "../../../schema/edge/shape.ts";
import { pageId } from "./page-id.ts";
import { askEdge, EdgeError, type EdgeTarget } from "./request.ts";

export { EdgeError, type EdgeTarget };

// Less than the Worker takes, so that each request fits the free plan's CPU time.
const PAGES_PER_READ = 8;
const IDS_PER_QUESTION = 1000;

/** The Worker's publish routes. Every call may be repeated safely. */
export class EdgeClient {
  readonly #target: EdgeTarget;
  readonly #signal: AbortSignal | undefined;

  constructor(target: EdgeTarget, signal?: AbortSignal) {
    this.#target = target;
    this.#signal = signal;
  }

  async head(version?: number): Promise<Head> {
    return parseHead(await this.#text(version === undefined ? "/head" : `/versions/${version}`));
  }

  async versions(): Promise<readonly VersionInfo[]> {
    return parseJson(await this.#text("/versions"), "the edge's list of versions", versionsShape);
  }

  async commit(commit: Commit): Promise<Head> {
    return parseHead(await this.#text("/versions", JSON.stringify(commit)));
  }

  async missing(ids: readonly string[]): Promise<string[]> {
    const missing: string[] = [];
    for (let at = 0; at < ids.length; at += IDS_PER_QUESTION) {
      const reply = await this.#text("/pages/missing", JSON.stringify(ids.slice(at, at + IDS_PER_QUESTION)));
      missing.push(...parseJson(reply, "the edge's list of missing pages", idsShape));
    }
    return missing;
  }

  async write(pages: readonly Page[]): Promise<void> {
    await this.#call("/pages", encodePages(pages));
  }

  /** Every page asked for, checked against its id. */
  async read(ids: readonly string[]): Promise<Map<string, Uint8Array>> {
    const pages = new Map<string, Uint8Array>();
    for (let at = 0; at < ids.length; at += PAGES_PER_READ) {
      const reply = await this.#call("/pages/read", JSON.stringify(ids.slice(at, at + PAGES_PER_READ)));
      for (const { bytes } of decodePages(reply)) pages.set(pageId(bytes), bytes);
    }
    const lost = ids.find((id) => !pages.has(id));
    if (lost === undefined) return pages;
    const cause = `page ${lost} is missing or damaged in the edge's database`;
    throw new InputError({ cause, fix: "restore the D1 database, or publish to a new one" });
  }

  /**
   * Removes old versions, even those kept for rollback if the database `isFull`, and returns how many pages went with
   * them. It also has KV given what it lacks, and calls `whenKvIsBehind` if KV refuses that.
   */
  async collect({ isFull = false, whenKvIsBehind = (): void => {} } = {}): Promise<number> {
    for (let removed = 0; ; ) {
      const reply = await this.#text(isFull ? "/collect?full" : "/collect", "");
      const batch = parseJson(reply, "the edge's reply", collectionShape);
      removed += batch.removedPages;
      if (batch.more) continue;
      if (batch.kvIsBehind) whenKvIsBehind();
      return removed;
    }
  }

  async #text(path: string, body?: string): Promise<string> {
    return new TextDecoder().decode(await this.#call(path, body));
  }

  async #call(path: string, body?: string | Uint8Array<ArrayBuffer>): Promise<Uint8Array> {
    return (await askEdge(this.#target, PUBLISH_PATH + path, { body, signal: this.#signal })).bytes;
  }
}
