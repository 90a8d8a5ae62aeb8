import { InputError } from "../../../engine/problem.ts";
import { type Head, parseHead } from "../../../schema/edge/head.ts";
import type { Page } from "../../../schema/edge/protocol.ts";
import {
  ANCESTRY_HEADER,
  type Ancestry,
  entityTag,
  MAX_IDS_PER_READ,
  READ_PATH,
  type VersionStamp,
} from "../../../schema/edge/reading.ts";
import { pageId } from "./page-id.ts";
import { askEdge, EdgeError, type EdgeReply, type EdgeTarget } from "./request.ts";

export type PageReader = Pick<EdgeReader, "read">;
/** What either token allows. */
export type EdgeView = Pick<EdgeReader, "head" | "read">;

/** The Worker's read routes, which take the read token. */
export class EdgeReader {
  readonly #target: EdgeTarget;
  readonly #signal: AbortSignal | undefined;
  #idsPerRead = MAX_IDS_PER_READ;

  constructor(target: EdgeTarget, signal?: AbortSignal) {
    this.#target = target;
    this.#signal = signal;
  }

  async head(): Promise<Head> {
    return headIn(await this.#ask("/head"));
  }

  /** Undefined while `held` is the newest version. */
  async headAfter(held: VersionStamp): Promise<{ head: Head; ancestry: Ancestry } | undefined> {
    const reply = await this.#ask("/head", { headers: { "if-none-match": entityTag(held) } });
    if (reply.status === 304) return undefined;
    const said = reply.headers.get(ANCESTRY_HEADER);
    const head = headIn(reply);
    // A proxy may have dropped the condition.
    if (entityTag(head) === entityTag(held)) return undefined;
    return { head, ancestry: said === "same" || said === "other" ? said : "unknown" };
  }

  /** Every page asked for, checked against its id. */
  async read(ids: readonly string[]): Promise<Map<string, Uint8Array>> {
    const pages = new Map<string, Uint8Array>();
    for await (const { id, bytes } of this.available(ids)) pages.set(id, bytes);
    const lost = ids.find((id) => !pages.has(id));
    if (lost === undefined) return pages;
    throw lostPage(lost);
  }

  /** As `read`, but leaves out a page that the edge has lost. */
  async *available(ids: readonly string[]): AsyncGenerator<Page> {
    for (let at = 0; at < ids.length; ) {
      const asked = ids.slice(at, at + this.#idsPerRead);
      const reply = await this.#ask("/pages", { body: JSON.stringify(asked) }).catch((error) => {
        if (!(error instanceof EdgeError && error.mayBeOutOfCpu) || asked.length === 1) throw error;
        this.#idsPerRead = asked.length >> 1;
      });
      if (reply === undefined) continue;
      for (const line of new TextDecoder().decode(reply.bytes).split("\n", asked.length)) {
        const id = ids[at++];
        const sent = new Uint8Array(Buffer.from(line, "base64"));
        const bytes = pageId(sent) === id ? sent : await this.#readAgain(id);
        if (bytes) yield { id, bytes };
      }
    }
  }

  async #readAgain(id: string): Promise<Uint8Array | undefined> {
    try {
      const { bytes } = await this.#ask(`/pages/${id}`);
      if (pageId(bytes) === id) return bytes;
    } catch (error) {
      if (error instanceof EdgeError && error.status === 410) return undefined;
      throw error;
    }
    throw new EdgeError({ cause: `page ${id} came damaged twice`, fix: "check any proxy on the way to the edge" });
  }

  async #ask(path: string, request: { body?: string; headers?: Record<string, string> } = {}): Promise<EdgeReply> {
    try {
      return await askEdge(this.#target, READ_PATH + path, { ...request, signal: this.#signal });
    } catch (error) {
      if (!(error instanceof EdgeError && error.status === 404)) throw error;
      const cause = `${this.#target.url} has no routes for a read token, so it is an older Worker, or not Sheetbend's`;
      throw new EdgeError(
        { cause, fix: "check the URL, and deploy this release's Worker with `sheetbend deploy`" },
        404,
      );
    }
  }
}

function headIn({ bytes }: EdgeReply): Head {
  return parseHead(new TextDecoder().decode(bytes));
}

export function lostPage(id: string): InputError {
  const fix = "if it lasts, restore the D1 database, or publish to a new one";
  return new InputError({ cause: `page ${id} is missing or damaged at the edge`, fix });
}
