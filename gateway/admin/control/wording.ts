import { messageOf } from "../../../engine/problem.ts";
import { type Reason, Refusal } from "../../platform/refusal.ts";

/** Scripts match on these words, so they are Knot's. */
const KNOT_WORDS: Partial<Record<Reason, string>> = {
  invalid: "invalid parameter",
  malformed: "malformed data",
  "missing-parameter": "missing parameter",
  "conflicting-parameters": "parameter conflict",
  unsupported: "operation not supported",
  "not-found": "not exists",
  exists: "already exists",
  "no-such-zone": "no such zone found",
  "empty-zone": "zone is empty",
  "no-primary": "no usable master",
  "no-key-ready": "no key ready for submission",
  "some-zones-failed": "operation failed for some zones",
  "no-transaction": "no active transaction",
  "open-transaction": "too many transactions",
  "no-such-name": "no such node in zone found",
  "no-such-record": "no such record in zone found",
  "record-exists": "such record already exists in zone",
  "out-of-zone": "name does not belong to the zone",
  "no-ttl": "no TTL specified",
  syntax: "parser failed",
  "semantic-check": "semantic check",
  "unknown-item": "invalid item",
  "unknown-id": "invalid identifier",
  "missing-id": "missing identifier",
  "duplicate-id": "duplicate identifier",
  "id-unsupported": "identifier not supported",
  "missing-value": "missing value",
  "value-unsupported": "value not supported",
  "out-of-range": "value is out of range",
};

/** What Knot would say, or our own message where it has no words for the fault. */
export function knotWording(error: unknown): string {
  return (error instanceof Refusal && KNOT_WORDS[error.reason]) || messageOf(error);
}
