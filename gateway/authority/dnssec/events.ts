import type { EventEmitter } from "node:events";

/** What outsiders may want to hear of. A zone is given by its name. */
export type DnssecEvents = EventEmitter<{
  /** A KSK is ready, and waits for its DS at the parent. */
  "ksk-submission": [zone: string, keyTag: number, keyId: string];
  /** `dnssec-validation` refused a version. */
  "dnssec-invalid": [zone: string];
}>;
