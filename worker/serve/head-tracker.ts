import { messageOf } from "../../engine/problem.ts";
import type { Head } from "../../schema/edge/head.ts";
import type { Background, Env } from "../env.ts";
import { settlesWithin } from "../storage/deadline.ts";
import { copyOfHead, nearestHead } from "../storage/versions.ts";
import { SharedLoads } from "./shared-loads.ts";

const RECHECK_MS = 5000;
/** The staleness bound: a query waits for a check when the last one is older than this. */
const STALE_MS = 30_000;
const RETRY_WITHOUT_HEAD_MS = 1000;
/** A D1 that takes longer than this is far away. */
const NEARBY_MS = 40;

/** Keeps one isolate's idea of the head fresh. */
export class HeadTracker {
  #head: Head | undefined;
  #askedAt = Number.NEGATIVE_INFINITY;
  #settledAt = Number.NEGATIVE_INFINITY;
  #failing = false;
  readonly #waits = new SharedLoads<void>();
  readonly #onNewer: (head: Head) => void;

  constructor(onNewer: (head: Head) => void) {
    this.#onNewer = onNewer;
  }

  get head(): Head | undefined {
    return this.#head;
  }

  /** Whether the last check reached neither store. The last known head is served meanwhile. */
  get failing(): boolean {
    return this.#failing;
  }

  /** A promise when the head is too old to answer from. */
  refresh(request: { readonly env: Env; readonly executionCtx: Background }): Promise<void> | undefined {
    const now = Date.now();
    if (now - this.#settledAt > (this.#head ? STALE_MS : RETRY_WITHOUT_HEAD_MS))
      return this.#waits.run("head", request.executionCtx, () => this.#checkNearby(request.env, request.executionCtx));
    if (now - this.#askedAt > RECHECK_MS) request.executionCtx.waitUntil(this.#check(request.env));
    return undefined;
  }

  /** A lagging store never takes the isolate back. */
  offer(head: Head): void {
    if (this.#head && head.time <= this.#head.time) return;
    this.#head = head;
    this.#onNewer(head);
  }

  /** Where D1 is far, KV's copy serves until D1 has answered. */
  async #checkNearby(env: Env, background: Background): Promise<void> {
    const check = this.#check(env);
    background.waitUntil(check);
    if (await settlesWithin(check, NEARBY_MS)) return;
    const fromCopy = async (): Promise<void> => {
      const copy = await copyOfHead(env).catch(() => undefined);
      if (!copy || copy.time < (this.#head?.time ?? 0)) return check;
      this.offer(copy);
    };
    await Promise.race([check, fromCopy()]);
  }

  async #check(env: Env): Promise<void> {
    this.#askedAt = Date.now();
    try {
      this.offer(await nearestHead(env, this.#head));
      this.#failing = false;
    } catch (error) {
      if (!this.#failing) console.error(`the head cannot be read from D1 or KV: ${messageOf(error)}`);
      this.#failing = true;
    }
    this.#settledAt = Date.now();
  }
}
