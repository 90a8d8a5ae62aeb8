import { InputError } from "../../engine/problem.ts";

/** How work in another thread ended. An error's class does not cross threads, so an InputError goes as its parts. */
export type JobResult =
  | { readonly kind: "done"; readonly value: unknown }
  | { readonly kind: "refused"; readonly cause: string; readonly fix: string }
  | { readonly kind: "failed"; readonly error: unknown };

/** Never rejects. */
export async function resultOf(work: () => unknown): Promise<JobResult> {
  try {
    return { kind: "done", value: await work() };
  } catch (error) {
    if (error instanceof InputError) return { kind: "refused", cause: error.cause, fix: error.fix };
    return { kind: "failed", error };
  }
}

/** Returns or throws what the work did. */
export function unwrap<Value>(result: JobResult): Value {
  if (result.kind === "done") return result.value as Value;
  throw result.kind === "refused" ? new InputError(result) : result.error;
}
