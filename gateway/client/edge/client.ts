import { concatBytes } from "../../../engine/bytes.ts";
import { InputError, messageOf } from "../../../engine/problem.ts";
import { type Head, parseHead, type VersionInfo } from "../../../schema/edge/head.ts";
import {
  type Commit,
  collectionShape,
  decodePages,
  encodePages,
  idsShape,
  MAX_IDS_PER_QUESTION,
  MAX_PAGES_PER_READ,
  type Page,
  PUBLISH_PATH,
  type Refusal,
  refusalShape,
  versionsShape,
} from "../../../schema/edge/protocol.ts";
import { parseJson } from "../../../schema/edge/shape.ts";
import { pageId } from "./page-id.ts";

const REQUEST_TIMEOUT_MS = 60_000;
/** Above the largest read of pages. */
const MAX_REPLY_MEBIBYTES = 32;

export interface EdgeTarget {
  readonly url: string;
  readonly token: string;
}

export class EdgeError extends InputError {
  /** Undefined when no reply came. */
  readonly status: number | undefined;

  constructor(refusal: Refusal, status?: number) {
    super(refusal);
    this.status = status;
  }

  /** Another publisher or the collector got in between. Starting again from the new head settles it. */
  get overtaken(): boolean {
    return this.status === 409;
  }

  get mayPass(): boolean {
    return this.status === undefined || this.status === 429 || this.status >= 500;
  }
}

/** The Worker's publish routes. Every call may be repeated safely. */
export class EdgeClient {
  readonly #target: EdgeTarget;
  readonly #signal: AbortSignal[];

  constructor(target: EdgeTarget, signal?: AbortSignal) {
    this.#target = target;
    this.#signal = signal ? [signal] : [];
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
    for (let at = 0; at < ids.length; at += MAX_IDS_PER_QUESTION) {
      const reply = await this.#text("/pages/missing", JSON.stringify(ids.slice(at, at + MAX_IDS_PER_QUESTION)));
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
    for (let at = 0; at < ids.length; at += MAX_PAGES_PER_READ) {
      const reply = await this.#call("/pages/read", JSON.stringify(ids.slice(at, at + MAX_PAGES_PER_READ)));
      for (const { bytes } of decodePages(reply)) pages.set(pageId(bytes), bytes);
    }
    const lost = ids.find((id) => !pages.has(id));
    if (lost === undefined) return pages;
    const cause = `page ${lost} is missing or damaged in the edge's database`;
    throw new InputError({ cause, fix: "restore the D1 database, or publish to a new one" });
  }

  /** Removes old versions, and returns how many pages went with them. */
  async collect(): Promise<number> {
    for (let removed = 0; ; ) {
      const batch = parseJson(await this.#text("/collect", ""), "the edge's reply", collectionShape);
      removed += batch.removedPages;
      if (!batch.more) return removed;
    }
  }

  async #text(path: string, body?: string): Promise<string> {
    return new TextDecoder().decode(await this.#call(path, body));
  }

  async #call(path: string, body?: string | Uint8Array<ArrayBuffer>): Promise<Uint8Array> {
    const { url, token } = this.#target;
    let status: number;
    let reply: Uint8Array;
    try {
      const response = await fetch(new URL(PUBLISH_PATH + path, url), {
        method: body === undefined ? "GET" : "POST",
        body,
        headers: { authorization: `Bearer ${token}` },
        redirect: "manual",
        signal: AbortSignal.any([AbortSignal.timeout(REQUEST_TIMEOUT_MS), ...this.#signal]),
      });
      status = response.status;
      reply = await readReply(response);
    } catch (error) {
      const why = messageOf(error instanceof Error && error.cause ? error.cause : error);
      throw new EdgeError({
        cause: `the edge at ${url} cannot be reached: ${why}`,
        fix: "check edge.url and the network",
      });
    }
    if (status >= 300) throw new EdgeError(refusalIn(reply, url, status), status);
    return reply;
  }
}

async function readReply({ body }: Response): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let received = 0;
  for await (const chunk of body ?? []) {
    received += chunk.length;
    if (received > MAX_REPLY_MEBIBYTES * 2 ** 20) throw new Error(`its reply is over ${MAX_REPLY_MEBIBYTES} MiB`);
    chunks.push(chunk);
  }
  return concatBytes(chunks);
}

function refusalIn(reply: Uint8Array, url: string, status: number): Refusal {
  try {
    const { cause, fix } = parseJson(new TextDecoder().decode(reply), "a refusal", refusalShape);
    return { cause: cause.replace(/\p{Cc}/gu, " "), fix: fix.replace(/\p{Cc}/gu, " ") };
  } catch {
    return { cause: `${url} answered with HTTP status ${status}`, fix: fixFor(status) };
  }
}

/** Cloudflare answers in the Worker's place when that is past a limit of its plan (its errors 1027 and 1102). */
function fixFor(status: number): string {
  if (status === 429) return "check the Worker's daily request limit, and any rate limit in front of it";
  if (status >= 500) return "try again, and if it lasts check in the Worker's metrics whether it ran out of CPU time";
  return "check that edge.url is the address of the Sheetbend Worker, and that it is deployed";
}
