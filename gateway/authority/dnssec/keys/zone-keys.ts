// All that is stored about one zone's keys, and its form in the database.

import { fromBase64, toBase64 } from "../../../../engine/bytes.ts";
import type { Key } from "../../../../engine/dnssec/keys/key.ts";
import type { Ttls } from "../../../../engine/dnssec/keys/waits.ts";
import type { ResourceRecord } from "../../../../engine/record.ts";

/** The apex records that an offline KSK has signed, with their RRSIGs, for use from `from` until the next. */
export interface OfflineRecords {
  readonly from: number;
  readonly records: readonly ResourceRecord[];
}

export interface Salt {
  readonly value: Uint8Array;
  readonly created: number;
}

export interface ZoneKeys extends Ttls {
  readonly keys: readonly Key[];
  readonly salt?: Salt;
  /** In order of time. */
  readonly offline?: readonly OfflineRecords[];
  /** When the last automatic step was taken, by the clock of that moment. */
  readonly steppedAt?: number;
  /** What `ds-push` last delivered, and to whom. */
  readonly pushed?: string;
  /** The records that `dnskey-sync` may have put at other signers, each as its type and its data in base64. */
  readonly synced?: readonly string[];
  /** The tags of keys that the operator has purged, whose traces do not stand in the way of new ones. */
  readonly purged?: readonly number[];
  /** The tags of the last few KSKs that have been deleted, which an edge that has fallen behind may still serve. */
  readonly formerKsks?: readonly number[];
  /** When the operator chose to start a new chain of trust. What was signed before does not stand in its way. */
  readonly afreshAt?: number;
  /** The ids of the keys that were in Knot's database when the zone was taken from it. */
  readonly takenOver?: readonly string[];
  /** For a secondary that signs: the serial that its first version must come after. */
  readonly localSerial?: number;
  /** What `keys master-serial` was given while the journal did not have the zone. */
  readonly masterSerial?: number;
}

export const NO_KEYS: ZoneKeys = { keys: [] };

export function encodeZoneKeys(state: ZoneKeys): string {
  return JSON.stringify(state, function (this: Record<string, unknown>, name, value) {
    // A Buffer has turned itself into something else by the time it is `value`.
    const original = this[name];
    return original instanceof Uint8Array ? { base64: toBase64(original) } : value;
  });
}

export function decodeZoneKeys(text: string): ZoneKeys {
  return JSON.parse(text, (_name, value) => (typeof value?.base64 === "string" ? fromBase64(value.base64) : value));
}
