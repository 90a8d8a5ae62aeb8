// The one way to ask another thread for something: numbered calls, whose errors keep their class.

import { parentPort, Worker, type WorkerOptions } from "node:worker_threads";
import { InputError } from "../../../engine/problem.ts";
import { DamagedData, errorCode, Unwritable } from "../system-error.ts";

/** The classes that callers tell apart, each before the one that it extends. */
const REFUSALS = [Unwritable, DamagedData, InputError];

export interface Call {
  readonly kind: "call";
  readonly number: number;
  readonly name: string;
  readonly args: unknown[];
}

/** An error crosses threads without its class and its code, so they go beside it. */
export type Reply = { readonly number: number } & (
  | { readonly kind: "done"; readonly value: unknown }
  | { readonly kind: "refused"; readonly refusal: number; readonly cause: string; readonly fix: string }
  | { readonly kind: "failed"; readonly error: unknown; readonly code?: string }
);

/** In the thread: sends back how `work` ends. */
export async function reply({ number }: Call, work: () => unknown): Promise<void> {
  const send = (message: Reply): void => parentPort?.postMessage(message);
  try {
    send({ number, kind: "done", value: await work() });
  } catch (error) {
    if (!(error instanceof InputError)) return send({ number, kind: "failed", error, code: errorCode(error) });
    const refusal = REFUSALS.findIndex((Refusal) => error instanceof Refusal);
    send({ number, kind: "refused", refusal, cause: error.cause, fix: error.fix });
  }
}

export function errorOf(failure: Exclude<Reply, { kind: "done" }>): unknown {
  if (failure.kind === "refused") return new REFUSALS[failure.refusal](failure);
  const { error, code } = failure;
  return code && error instanceof Error ? Object.assign(error, { code }) : error;
}

/** A thread that takes calls. When it ends, those that have no reply fail: with its own error, or else `ending`. */
export class CalledThread extends Worker {
  hasEnded = false;
  readonly #waiting = new Map<number, PromiseWithResolvers<unknown>>();
  #lastNumber = 0;

  constructor(module: URL, ending: string, options?: WorkerOptions) {
    super(module, options);
    const end = (error: unknown): void => {
      this.hasEnded = true;
      for (const { reject } of this.#waiting.values()) reject(error);
    };
    this.on("error", end).on("exit", () => end(new Error(ending)));
    this.on("message", (message: Reply) => {
      const waiting = this.#waiting.get(message.number);
      this.#waiting.delete(message.number);
      if (message.kind === "done") waiting?.resolve(message.value);
      else waiting?.reject(errorOf(message));
    });
  }

  async call<Result>(name: string, args: unknown[]): Promise<Result> {
    const [number, outcome] = [++this.#lastNumber, Promise.withResolvers<unknown>()];
    this.postMessage({ kind: "call", number, name, args } satisfies Call);
    this.#waiting.set(number, outcome);
    return (await outcome.promise) as Result;
  }
}
