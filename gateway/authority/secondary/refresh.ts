import { messageOf } from "../../../engine/problem.ts";
import type { Remote } from "../../../schema/config/config.ts";
import type { Conversation } from "../../client/remote/conversation.ts";
import type { Remotes } from "../../client/remote/remotes.ts";
import { ExchangeError } from "../../client/server.ts";
import type { Context } from "../../platform/context.ts";
import type { TransferCounts } from "../../server/transfer/counts.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { Fetch, type Fetched } from "./fetch.ts";
import { laterOf, type News } from "./news.ts";
import type { Pinning } from "./pin.ts";

export interface RefreshContext extends Context {
  readonly remotes: Remotes;
  readonly counts: TransferCounts;
}

export interface RefreshRequest {
  /** Takes the whole zone, whatever its serial. */
  readonly whole: boolean;
  readonly evenIfFrozen: boolean;
  readonly pinning: Pinning;
  readonly news: News | undefined;
  /** Breaks the refresh off. */
  readonly signal: AbortSignal;
  /** A primary has vouched for our copy, or sent a new one. */
  confirmed(fetched: Fetched): void;
}

/** One round of a zone's primaries. */
export class Refresh {
  /** What went wrong with each primary that failed. */
  readonly failures: string[] = [];
  /** A primary could not be reached, or stopped replying. Unlike a refusal, that may soon pass. */
  wentUnanswered = false;
  readonly #context: RefreshContext;
  readonly #zone: ManagedZone;
  readonly #request: RefreshRequest;
  #isConfirmed = false;
  #hasTransferred = false;
  /** The latest that a primary has shown us. */
  #latestSerial: number | undefined;
  /** A primary that sent NOTIFY has not told us its serial. */
  #missedSender = false;

  constructor(context: RefreshContext, zone: ManagedZone, request: RefreshRequest) {
    this.#context = context;
    this.#zone = zone;
    this.#request = request;
  }

  /** "behind" when a later version is, or may be, still to be had. "interrupted" by a freeze or by the signal. */
  async run(): Promise<"current" | "behind" | "interrupted"> {
    const { news, signal, pinning } = this.#request;
    const isSender = ({ id }: Remote): boolean => news?.senders.has(id) === true;
    const rank = (primary: Remote): number => (pinning.holds(primary) ? 0 : isSender(primary) ? 1 : 2);
    for (const primary of this.#zone.config.master.toSorted((a, b) => rank(a) - rank(b))) {
      // The first to answer may itself be behind, and so may the first to send a version if others have news.
      if (this.#hasTransferred && !isSender(primary) && !this.#lacks(news?.serial)) break;
      const fetched = await this.#ask(primary, isSender(primary));
      if (fetched === "frozen") return "interrupted";
      if (fetched) {
        this.#isConfirmed = true;
        this.#hasTransferred ||= fetched.transferred;
        pinning.confirmedBy(primary, fetched.transferred);
        this.#request.confirmed(fetched);
      }
      if (signal.aborted) return "interrupted";
    }
    const missedNews =
      this.#missedSender && (news?.serial === undefined ? !this.#hasTransferred : this.#lacks(news.serial));
    return this.#isConfirmed && !missedNews && !this.#lacks(this.#latestSerial) ? "current" : "behind";
  }

  async #ask(primary: Remote, isSender: boolean): Promise<Fetched | "frozen" | undefined> {
    let shown: number | undefined;
    const fetchFrom = async (talk: Conversation): Promise<Fetched | "frozen"> => {
      const { whole, evenIfFrozen, pinning } = this.#request;
      const rules = {
        whole: whole && !this.#hasTransferred,
        evenIfFrozen,
        allowance: () => pinning.allowance(primary),
      };
      const fetch = new Fetch(this.#context, this.#zone, talk, rules);
      try {
        return await fetch.run();
      } catch (error) {
        this.wentUnanswered ||= error instanceof ExchangeError && error.kind !== "bad reply";
        shown = laterOf(shown, fetch.shownSerial);
        throw error;
      }
    };
    try {
      return await this.#context.remotes.converse(primary, fetchFrom, this.#request.signal);
    } catch (error) {
      this.failures.push(`remote ${primary.id}, ${messageOf(error)}`);
      this.#missedSender ||= isSender && shown === undefined;
      this.#latestSerial = laterOf(this.#latestSerial, shown);
      return undefined;
    }
  }

  #lacks(serial: number | undefined): boolean {
    const ours = this.#zone.primarySerial;
    return laterOf(ours, serial) !== ours;
  }
}
