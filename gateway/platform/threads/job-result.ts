import { InputError } from "../../../engine/problem.ts";
import { DamagedData, errorCode, Unwritable } from "../system-error.ts";

/** The classes that callers tell apart, each before the one that it extends. */
const REFUSALS = [Unwritable, DamagedData, InputError];

/** How work in another thread ended. An error crosses threads without its class and its code, so they go beside it. */
export type JobResult =
  | { readonly kind: "done"; readonly value: unknown }
  | { readonly kind: "refused"; readonly refusal: number; readonly cause: string; readonly fix: string }
  | { readonly kind: "failed"; readonly error: unknown; readonly code?: string };

/** Never rejects. */
export async function resultOf(work: () => unknown): Promise<JobResult> {
  try {
    return { kind: "done", value: await work() };
  } catch (error) {
    if (!(error instanceof InputError)) return { kind: "failed", error, code: errorCode(error) };
    const refusal = REFUSALS.findIndex((Refusal) => error instanceof Refusal);
    return { kind: "refused", refusal, cause: error.cause, fix: error.fix };
  }
}

/** Returns or throws what the work did. */
export function unwrap<Value>(result: JobResult): Value {
  if (result.kind === "done") return result.value as Value;
  if (result.kind === "refused") throw new REFUSALS[result.refusal](result);
  const { error, code } = result;
  throw code && error instanceof Error ? Object.assign(error, { code }) : error;
}
