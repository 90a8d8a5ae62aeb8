import { InputError } from "../../engine/problem.ts";

/** Why an operation was not done, for callers that answer with a status code or with Knot's wording. */
export type Reason =
  | "invalid"
  | "malformed"
  | "missing-parameter"
  | "conflicting-parameters"
  | "unsupported"
  | "not-permitted"
  | "not-found"
  | "exists"
  | "busy"
  | "limit"
  | "no-such-zone"
  | "empty-zone"
  | "version-mismatch"
  | "no-primary"
  | "no-key-ready"
  | "some-zones-failed"
  | "no-transaction"
  | "open-transaction"
  | "no-such-name"
  | "no-such-record"
  | "record-exists"
  | "out-of-zone"
  | "no-ttl"
  | "syntax"
  | "semantic-check"
  | "unknown-item"
  | "unknown-id"
  | "duplicate-id"
  | "id-unsupported"
  | "missing-id"
  | "missing-value"
  | "value-unsupported"
  | "out-of-range"
  | "invalid-config";

export class Refusal extends InputError {
  readonly reason: Reason;

  constructor(reason: Reason, problem: { cause: string; fix: string }) {
    super(problem);
    this.reason = reason;
  }
}

/** Gives a reason to an InputError that has none. Any other error comes back as it is. */
export function withReason(reason: Reason, error: unknown): unknown {
  return error instanceof InputError && !(error instanceof Refusal) ? new Refusal(reason, error) : error;
}

export function refusing<Result>(reason: Reason, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw withReason(reason, error);
  }
}
