import type { Zone } from "../image/zone.ts";
import { Type } from "../protocol.ts";
import { keyTag } from "./keys/dnskey.ts";
import { signaturesOf } from "./rrsets.ts";
import { readRrsig } from "./rrsig.ts";

/** The keys that sign a zone's DNSKEY set: those that a DS at the parent can point at. */
export interface ApexKsks {
  readonly dnskeys: readonly Uint8Array[];
  /** The latest inception of their signatures. */
  readonly signedAt: number;
}

/** Undefined for a zone that is not signed. */
export function apexKsks(zone: Zone): ApexKsks | undefined {
  const signatures = signaturesOf(zone.names.get(zone.origin), Type.DNSKEY).map((rdata) => readRrsig(rdata, 0));
  const dnskeys = (zone.rrset(zone.origin, Type.DNSKEY)?.rdatas ?? [])
    .filter((dnskey) => signatures.some((signature) => signature.keyTag === keyTag(dnskey)))
    .map((dnskey) => dnskey.slice());
  if (dnskeys.length === 0) return undefined;
  return { dnskeys, signedAt: Math.max(...signatures.map(({ inception }) => inception)) };
}
