import type { z } from "zod";
import { Refusal } from "../../platform/refusal.ts";

/** A caller's JSON as one of the shapes in schema/api.ts, with the defaults filled in. */
export function checked<Value>(schema: z.ZodType<Value>, given: unknown): Value {
  const result = schema.safeParse(given);
  if (result.success) return result.data;
  const [{ path, message }] = result.error.issues;
  const cause = `${path.join(".") || "the request"}: ${message}`;
  throw new Refusal("invalid", { cause, fix: "see /api/v1/openapi.json" });
}
