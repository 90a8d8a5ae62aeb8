// All that is stored about one zone's keys, and its form in the database.

import { fromBase64, toBase64 } from "../../../engine/bytes.ts";
import type { CachedTtl } from "../../../engine/dnssec/keys/cached-ttl.ts";
import type { Key } from "../../../engine/dnssec/keys/key.ts";
import type { ResourceRecord } from "../../../engine/record.ts";

/** The apex records that an offline KSK has signed, with their RRSIGs, for use from `from` until the next. */
export interface OfflineRecords {
  readonly from: number;
  readonly records: readonly ResourceRecord[];
}

export interface Salt {
  readonly value: Uint8Array;
  readonly created: number;
}

export interface ZoneKeys {
  readonly keys: readonly Key[];
  readonly salt?: Salt;
  /** In order of time. */
  readonly offline?: readonly OfflineRecords[];
  /** When the last automatic step was taken, by the clock of that moment. */
  readonly steppedAt?: number;
  readonly dnskeyTtl?: CachedTtl;
  readonly zoneTtl?: CachedTtl;
  /** The TTL of the DS set at the parent when the newest KSK was seen in it. */
  readonly dsTtl?: number;
  /** What `ds-push` last delivered, and to whom. */
  readonly pushed?: string;
  /** For a secondary that signs: where its own serials begin, and the primary's serial as Knot last saw it. */
  readonly localSerial?: number;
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
