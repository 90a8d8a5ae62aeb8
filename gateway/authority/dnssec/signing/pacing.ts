import type { Work } from "../../../../engine/dnssec/signing/rules.ts";
import type { ZoneConfig } from "../../../../schema/config/config.ts";
import { isSliceOver, pace } from "../../../platform/pace.ts";
import { Background } from "../../../platform/threads/background.ts";

// Where and how long computations on a zone run.

/** Up to this, a whole zone is signed or verified in less time than it takes to start threads. */
export const SMALL_ZONE_RECORDS = 2000;
const RECORDS_PER_THREAD = 5000;

/** Runs the work on the event loop, and lets clients be served in between. */
export async function inSlices<Result>(work: Work<Result>): Promise<Result> {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
    if (isSliceOver()) await pace();
  }
}

export function inOneGo<Result>(work: Work<Result>): Result {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}

export function threadsFor(config: ZoneConfig, records: number): number {
  return Math.min(config["dnssec-policy"]["signing-threads"], Math.ceil(records / RECORDS_PER_THREAD));
}

/** A count that threads share, to deal out the items of a list. */
export type Dealer = Int32Array;

export function newDealer(): Dealer {
  return new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
}

/** The items that no other thread has taken yet, with their places in the list. */
export function* dealt<Item>(items: readonly Item[], dealer: Dealer): Generator<[number, Item]> {
  for (let i = Atomics.add(dealer, 0, 1); i < items.length; i = Atomics.add(dealer, 0, 1)) yield [i, items[i]];
}

/**
 * Runs `job`, which `module` exports, in this thread and in further ones. Those belong to this thread, so what they
 * return never passes through the event loop, and they end with it.
 */
export async function together<Job extends (...args: never[]) => unknown>(
  threads: number,
  module: URL,
  job: Job,
  ...args: Parameters<Job>
): Promise<Awaited<ReturnType<Job>>[]> {
  const helpers = new Background(threads - 1);
  const helping = Array.from({ length: threads - 1 }, () => helpers.run<Job>(module, ...args));
  const own = (async () => job(...args))() as Promise<Awaited<ReturnType<Job>>>;
  try {
    return await Promise.all([own, ...helping]);
  } finally {
    await helpers.stop();
  }
}
