import { answerQuery } from "../../engine/answer/responder.ts";
import type { Client, Snapshot } from "../../engine/answer/snapshot.ts";
import { fromHex, readU16 } from "../../engine/bytes.ts";
import { MissingPage } from "../../engine/image/page-cache.ts";
import { canonicalText, ROOT } from "../../engine/name.ts";
import { messageOf } from "../../engine/problem.ts";
import { HEADER_LENGTH, Rcode } from "../../engine/protocol.ts";
import { QUESTION_COUNT_AT } from "../../engine/wire/layout.ts";
import { EMPTY_HEAD, type Head } from "../../schema/edge/head.ts";
import type { Visit } from "../doh/routes.ts";
import type { Env } from "../env.ts";
import { isOpenToAll } from "../forward/settings.ts";
import { loadPage } from "../storage/pages.ts";
import { RequestClient } from "./client.ts";
import { HeadTracker } from "./head-tracker.ts";
import { SharedLoads } from "./shared-loads.ts";
import { countQuery } from "./traffic.ts";
import { ZoneCache } from "./zone-cache.ts";

/** Far more than the longest CNAME chain with its proofs touches. */
const MAX_LOADS_PER_QUERY = 128;
/** How long after a new version arrives the one before may stand in for it. */
const FALLBACK_MS = 600_000;

type Reply = Uint8Array | undefined;

interface Version {
  readonly snapshot: Snapshot;
  /** With the private zones too. */
  readonly privateSnapshot?: Snapshot;
  /** A version that never answered here has nothing cached, and makes a poor fallback. */
  answered: boolean;
}

/** Answers from the published zones. With the head fresh and the pages cached, it does no I/O and makes no promise. */
export class Authority {
  readonly heads = new HeadTracker((head) => this.#adopt(head));
  readonly #cache = new ZoneCache();
  readonly #loads = new SharedLoads<boolean>();
  #current: Version = { snapshot: failing(this.#snapshotOf(EMPTY_HEAD)), answered: false };
  #fallback: { readonly version: Version; readonly until: number } | undefined;

  readonly answer = (query: Uint8Array, request: Visit<Env>, gotPrivateAnswer?: () => void): Reply | Promise<Reply> => {
    const reply = this.#answer(query, new RequestClient(request, gotPrivateAnswer), request);
    const { env } = request;
    // What is asked under the secret path is nobody's business.
    if (!env.QUERIES || gotPrivateAnswer) return reply;
    return Promise.resolve(reply).then((settled) => {
      if (settled) this.#count(env, settled);
      return settled;
    });
  };

  #count(env: Env, reply: Uint8Array): void {
    if (!env.QUERIES || readU16(reply, QUESTION_COUNT_AT) !== 1) return;
    try {
      const zone = this.#current.snapshot.zones.closest(reply, HEADER_LENGTH);
      // With forwarding open, the engine's REFUSED is not what the client gets.
      if (zone || !isOpenToAll(env)) countQuery(env.QUERIES, zone ? canonicalText(zone.origin) : "", reply);
    } catch {
      // A count is not worth a load, or an answer.
    }
  }

  #answer(query: Uint8Array, client: Client, request: Visit<Env>): Reply | Promise<Reply> {
    const check = this.heads.refresh(request);
    if (check) return check.then(() => this.#answerCold(query, client, request));
    try {
      return answerFrom(this.#current, query, client);
    } catch {
      return this.#answerCold(query, client, request);
    }
  }

  async #answerCold(query: Uint8Array, client: Client, request: Visit<Env>): Promise<Reply> {
    const current = this.#current;
    const fallback = this.#fallback;
    try {
      return await this.#loadAndAnswer(current, query, client, request);
    } catch (error) {
      if (!(error instanceof MissingPage)) console.error(`a query failed: ${messageOf(error)}`);
    }
    if (fallback && Date.now() < fallback.until) {
      const reply = await this.#loadAndAnswer(fallback.version, query, client, request).catch(() => undefined);
      if (reply && !deniesName(reply)) return reply;
    }
    return answerQuery(query, client, failing(current.snapshot));
  }

  async #loadAndAnswer(version: Version, query: Uint8Array, client: Client, request: Visit<Env>): Promise<Reply> {
    for (let loads = 0; ; loads++) {
      try {
        return answerFrom(version, query, client);
      } catch (error) {
        if (!(error instanceof MissingPage) || loads === MAX_LOADS_PER_QUERY) throw error;
        if (!(await this.#loads.run(error.id, request.executionCtx, () => this.#load(error, request.env)))) throw error;
      }
    }
  }

  async #load(missing: MissingPage, env: Env): Promise<boolean> {
    const bytes = await loadPage(env, missing.id);
    if (bytes) this.#cache.add(missing, bytes);
    return bytes !== undefined;
  }

  #adopt(head: Head): void {
    if (this.#current.answered) this.#fallback = { version: this.#current, until: Date.now() + FALLBACK_MS };
    const privateSnapshot = this.#snapshotOf(head, head.private?.directory);
    this.#current = { snapshot: this.#snapshotOf(head), privateSnapshot, answered: false };
  }

  #snapshotOf({ settings, directory }: Head, privateDirectory?: Head["directory"]): Snapshot {
    return {
      settings: { ...settings, nsid: fromHex(settings.nsid) ?? new Uint8Array() },
      zones: { closest: (name, start) => this.#cache.closest(directory, name, start, privateDirectory) },
    };
  }
}

function answerFrom(version: Version, query: Uint8Array, client: Client): Reply {
  const reply = answerQuery(query, client, (client.gotPrivateAnswer && version.privateSnapshot) ?? version.snapshot);
  version.answered = true;
  return reply;
}

/** The same server with every name in a zone that has no contents, which the engine answers with SERVFAIL. */
function failing(snapshot: Snapshot): Snapshot {
  return { settings: snapshot.settings, zones: { closest: () => ({ origin: ROOT, contents: undefined }) } };
}

/** The newer version may have added the name or its zone, and resolvers remember a denial. */
function deniesName(reply: Uint8Array): boolean {
  const rcode = reply[3] & 0x0f;
  return rcode === Rcode.NXDOMAIN || rcode === Rcode.REFUSED;
}
