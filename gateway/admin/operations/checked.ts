import type { z } from "zod";
import { InputError } from "../../../engine/problem.ts";
import type { Reason } from "../../platform/refusal.ts";
import { Refusal } from "../../platform/refusal.ts";

/** Names the part of a request that is at fault, so that a form can show the cause there. */
export class FieldRefusal extends Refusal {
  readonly field: string | undefined;

  constructor(field: string, reason: Reason, problem: { cause: string; fix: string }) {
    super(reason, problem);
    this.field = field || undefined;
  }
}

export function atField<Result>(field: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof InputError) || error instanceof FieldRefusal) throw error;
    throw new FieldRefusal(field, error instanceof Refusal ? error.reason : "invalid", error);
  }
}

/** A caller's JSON as one of the shapes in schema/api.ts, with the defaults filled in. */
export function checked<Value>(schema: z.ZodType<Value>, given: unknown): Value {
  const result = schema.safeParse(given);
  if (result.success) return result.data;
  const [{ path, message }] = result.error.issues;
  const cause = `${path.join(".") || "the request"}: ${message}`;
  throw new FieldRefusal(path.join("."), "invalid", { cause, fix: "see /api/v1/openapi.json" });
}
