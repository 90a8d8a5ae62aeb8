import { Flag, Rcode, rcodeName } from "../protocol.ts";
import type { Message } from "../wire/message.ts";
import type { Edns } from "../wire/parts.ts";
import type { AnswerCache } from "./cache.ts";
import { keyOf, type UpstreamQuery } from "./query.ts";
import type { Upstream } from "./upstream.ts";

interface ForwarderSetup {
  readonly id: string;
  readonly upstreams: readonly Upstream[];
  readonly cache: AnswerCache;
  /** The rcodes that move a query on. */
  readonly nextOn: readonly number[];
  /** Whether REFUSED only says that the name is in none of the server's zones, which is no failure. */
  readonly refusesForeignNames?: boolean;
  /** Of AA and RA, those that a reply keeps. */
  readonly keptFlags: number;
  /** Whether a client's RD is passed on. */
  readonly recurses: boolean;
  /** Whether popular answers are asked for again before they expire. */
  readonly prefetches: boolean;
}

const MAX_REFRESHES = 64;
/** Some hosts drop work part-way, so a refresh holds its place for no longer than this many seconds. */
const REFRESH_LOST_AFTER = 30;

/** How asking went. */
export interface Attempt {
  answer?: Message;
  /** An NXDOMAIN that was passed over. It stands if nobody has better. */
  denial?: Message;
  /** Somebody was asked, and gave no answer. */
  failed?: boolean;
  /** Has the extended errors of a reply that was passed over. */
  errors?: Edns;
  /** The id of the resolver that gave the answer or the denial. */
  by?: string;
  /** For so many seconds the same query would get the same answer, but for its TTLs. */
  stableFor?: number;
}

/** A resolver that asks other servers, in order, and remembers what they say. */
export class Forwarder {
  /** Different for each forwarder of a chain. */
  readonly key: string;
  readonly upstreams: readonly Upstream[];
  readonly #setup: ForwarderSetup;
  readonly #now: () => number;
  /** When each refresh under way began. */
  readonly #refreshes = new Set<{ readonly since: number }>();

  constructor(setup: ForwarderSetup, now: () => number) {
    this.key = `${setup.id} ${setup.recurses}`;
    this.upstreams = setup.upstreams;
    this.#setup = setup;
    this.#now = now;
  }

  /** What can be said without asking. Undefined when a server must be asked. */
  recall(query: UpstreamQuery): Attempt | undefined {
    const { cache } = this.#setup;
    const [key, now] = [keyOf(this.#asSent(query)), this.#now()];
    const cached = cache.fresh(key, now);
    if (!cached && this.upstreams.some(({ down }) => !down)) return undefined;
    query.note?.(
      `${this.#setup.id}: ${cached ? `${rcodeName(cached.rcode)} from the cache` : "skipped, as it is down"}`,
    );
    if (!cached) return {};
    const attempt = this.#judge(cached);
    const stableFor = cache.secondsToRefresh(key, now);
    if (stableFor <= 0 && this.#setup.prefetches) this.#refresh(key, query, now);
    return attempt.answer ? { ...attempt, stableFor } : attempt;
  }

  stale(query: UpstreamQuery): Attempt | undefined {
    const answer = this.#setup.cache.stale(keyOf(this.#asSent(query)), this.#now());
    if (answer) query.note?.(`${this.#setup.id}: a stale answer from the cache`);
    return answer && { answer, by: this.#setup.id };
  }

  /** Asks the servers that are up, or else just `only`, whether it is up or not. */
  async ask(query: UpstreamQuery, only?: Upstream): Promise<Attempt> {
    const { cache, keptFlags } = this.#setup;
    const sent = this.#asSent(query);
    const attempt: Attempt = {};
    for (const upstream of this.upstreams) {
      if (only ? upstream !== only : upstream.down) continue;
      const reply = await upstream.ask(sent);
      query.note?.(
        `${this.#setup.id}: ${reply ? `${rcodeName(reply.rcode)} from ${upstream.name}` : upstream.lastError}`,
      );
      const answer = reply && { ...reply, flags: reply.flags & (keptFlags | Flag.QR | Flag.AD) };
      Object.assign(attempt, answer ? this.#judge(answer) : { failed: true });
      if (attempt.answer) return { by: attempt.by, answer: cache.store(keyOf(sent), attempt.answer, this.#now()) };
    }
    // If a server was silent, it may be the one that knows the name.
    if (attempt.denial && !attempt.failed)
      return { by: attempt.by, denial: cache.store(keyOf(sent), attempt.denial, this.#now()) };
    return attempt;
  }

  #refresh(key: string, query: UpstreamQuery, now: number): void {
    for (const lost of this.#refreshes) if (now - lost.since > REFRESH_LOST_AFTER) this.#refreshes.delete(lost);
    if (this.#refreshes.size >= MAX_REFRESHES || !this.#setup.cache.claimRefresh(key, now)) return;
    const refresh = { since: now };
    this.#refreshes.add(refresh);
    const work = this.ask({ ...query, note: undefined }).finally(() => this.#refreshes.delete(refresh));
    query.waitUntil?.(work);
  }

  #judge(answer: Message): Attempt {
    const by = this.#setup.id;
    if (!this.#setup.nextOn.includes(answer.rcode)) return { answer, by };
    if (answer.rcode === Rcode.REFUSED && this.#setup.refusesForeignNames) return {};
    return answer.rcode === Rcode.NXDOMAIN ? { denial: answer, by } : { failed: true, errors: answer.edns };
  }

  #asSent(query: UpstreamQuery): UpstreamQuery {
    return this.#setup.recurses ? query : { ...query, flags: query.flags & ~Flag.RD };
  }
}
