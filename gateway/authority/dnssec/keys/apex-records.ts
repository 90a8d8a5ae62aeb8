// The DNSKEY, CDS and CDNSKEY records that a zone's keys come to at one moment.

import { DELETE_CDNSKEY, DELETE_CDS, dnskeyRdata, KeyFlag, readDnskey } from "../../../../engine/dnssec/keys/dnskey.ts";
import { isPublished, type Key, type Phase, phaseOf } from "../../../../engine/dnssec/keys/key.ts";
import type { Name } from "../../../../engine/name.ts";
import { Type } from "../../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../../engine/record.ts";
import type { Policy } from "../../../../schema/config/options/dnssec.ts";
import { DIGESTS, dsRdata } from "../../../zone/dnssec/ds.ts";

/** The RDATA as it is published. */
export function dnskeyOf(key: Key, now: number): Uint8Array {
  return phaseOf(key, now) === "revoked" ? revoked(key) : key.dnskey;
}

export function dnskeyRecords(owner: Name, keys: readonly Key[], ttl: number, now: number): ResourceRecord[] {
  return keys
    .filter((key) => isPublished(key, now))
    .map((key) => ({ owner, type: Type.DNSKEY, ttl, rdata: dnskeyOf(key, now) }));
}

/** Their TTL is 0, so that a parent never acts on a wish that has been withdrawn. */
export function cdsPair(owner: Name, cds: Uint8Array, cdnskey: Uint8Array): ResourceRecord[] {
  return [
    { owner, type: Type.CDS, ttl: 0, rdata: cds },
    { owner, type: Type.CDNSKEY, ttl: 0, rdata: cdnskey },
  ];
}

export function cdsRecords(owner: Name, keys: readonly Key[], policy: Policy, now: number): ResourceRecord[] {
  const mode = policy["cds-cdnskey-publish"];
  if (mode === "none") return [];
  if (mode === "delete-dnssec") return cdsPair(owner, DELETE_CDS, DELETE_CDNSKEY);
  const ready = ksksIn("ready", keys, now);
  const withActive = mode === "double-ds" || (mode === "always" && ready.length === 0);
  return [...ready, ...(withActive ? ksksIn("active", keys, now) : [])].flatMap(({ dnskey }) =>
    cdsPair(owner, dsRdata(owner, dnskey, policy["cds-digest-type"]), dnskey),
  );
}

export function ksksIn(phase: Phase, keys: readonly Key[], now: number): Key[] {
  return keys.filter((key) => key.ksk && !key.publicOnly && phaseOf(key, now) === phase);
}

/** Every RDATA that these keys could ever have given. */
export function possibleRdatas(owner: Name, keys: readonly Key[]): Uint8Array[] {
  const ofKey = (key: Key): Uint8Array[] =>
    key.ksk ? [key.dnskey, revoked(key), ...DIGESTS.map((digest) => dsRdata(owner, key.dnskey, digest))] : [key.dnskey];
  return [DELETE_CDS, DELETE_CDNSKEY, ...keys.flatMap(ofKey)];
}

/** RFC 5011 §2.1. */
function revoked(key: Key): Uint8Array {
  const { flags, algorithm, publicKey } = readDnskey(key.dnskey);
  return dnskeyRdata(flags | KeyFlag.REVOKE, algorithm, publicKey);
}
