import { equalBytes, readU16 } from "../bytes.ts";
import { DNSKEY_PROTOCOL, KeyFlag, keyTag, readDnskey } from "../dnssec/keys/dnskey.ts";
import { isAuthoritative, signaturesOf } from "../dnssec/rrsets.ts";
import { readRrsig, signedLabels, type Verify, verifyRrsig } from "../dnssec/rrsig.ts";
import type { ZoneNode } from "../image/node-tree.ts";
import type { Zone } from "../image/zone.ts";
import { formatName, type Name } from "../name.ts";
import { Type } from "../protocol.ts";
import type { RRset } from "../record.ts";
import { typeName } from "../records/types.ts";
import { type Finding, finding } from "./finding.ts";

/** Undefined for a key that cannot be used. */
export type VerifierFor = (dnskey: Uint8Array) => Verify | undefined;

export const SIGN_AGAIN = "sign the zone again";
/** Keys can share a tag, so without a limit a small zone could cost hours (CVE-2023-50387). */
const MAX_FAILED_VERIFICATIONS = 8;
const MAX_GOOD_SIGNATURES = 8;

interface PublicKey {
  readonly isKsk: boolean;
  readonly verify: Verify | undefined;
}

/** Checks that each authoritative set has a good signature by a key of the zone (RFC 4035 §5.3). */
export class SignatureCheck {
  readonly #origin: Name;
  readonly #now: number;
  /** By algorithm and tag. */
  readonly #keys = new Map<string, PublicKey[]>();

  constructor(zone: Zone, now: number, verifierFor: VerifierFor) {
    this.#origin = zone.origin;
    this.#now = Math.floor(now);
    for (const dnskey of zone.rrset(zone.origin, Type.DNSKEY)?.rdatas ?? []) {
      const { flags, algorithm } = readDnskey(dnskey);
      const id = `${algorithm} ${keyTag(dnskey)}`;
      const alike = this.#keys.get(id) ?? [];
      if (!(flags & KeyFlag.ZONE) || dnskey[2] !== DNSKEY_PROTOCOL || alike.length === MAX_FAILED_VERIFICATIONS)
        continue;
      this.#keys.set(id, [...alike, { isKsk: (flags & KeyFlag.SEP) !== 0, verify: verifierFor(dnskey) }]);
    }
  }

  faultAt(node: ZoneNode): Finding | undefined {
    if (this.#keys.size === 0) return finding(this.#origin, Type.DNSKEY, "has no DNSKEY that may sign", SIGN_AGAIN);
    for (const rrset of node.rrsets) {
      const { type } = rrset;
      if (type === Type.RRSIG && readU16(rrset.rdatas[0], 0) === Type.RRSIG) {
        return finding(node.name, type, "has a signature over its signatures", "remove it (RFC 4035 §2.2)");
      }
      const reason = type !== Type.RRSIG && isAuthoritative(node, type) ? this.#whyUnsigned(node, rrset) : undefined;
      if (reason)
        return finding(node.name, type, `has no valid signature for ${typeName(type)}: ${reason}`, SIGN_AGAIN);
    }
    return undefined;
  }

  #whyUnsigned(node: ZoneNode, rrset: RRset): string | undefined {
    const now = this.#now;
    const needsKsk =
      rrset.type === Type.DNSKEY &&
      node.name.length === this.#origin.length &&
      this.#keys.values().some((keys) => keys.some((key) => key.isKsk));
    let reason = "there is none";
    let failures = 0;
    let successes = 0;
    let damaged: string | undefined;
    for (const rdata of signaturesOf(node, rrset.type)) {
      const rrsig = readRrsig(rdata, now);
      const keys = this.#keys.get(`${rrsig.algorithm} ${rrsig.keyTag}`)?.filter((key) => key.isKsk || !needsKsk) ?? [];
      const one = `the one by key ${rrsig.keyTag}`;
      if (keys.length === 0) reason = `key ${rrsig.keyTag} is not a ${needsKsk ? "KSK" : "DNSKEY"} of the zone`;
      else if (!equalBytes(rrsig.signer, this.#origin)) reason = `${one} is from the zone ${formatName(rrsig.signer)}`;
      else if (rrsig.expiration < now) reason = `${one} ended at ${timeText(rrsig.expiration)}`;
      else if (rrsig.inception > now) reason = `${one} begins at ${timeText(rrsig.inception)}`;
      else if (rrsig.originalTtl !== rrset.ttl) reason = `${one} is for TTL ${rrsig.originalTtl}, not ${rrset.ttl}`;
      else if (rrsig.labels !== signedLabels(node.name)) reason = `${one} has the wrong count of labels`;
      else {
        const isGood = keys.some(({ verify }) => {
          if (failures === MAX_FAILED_VERIFICATIONS) return false;
          if (verify && verifyRrsig(node.name, rrset, rdata, verify)) return true;
          failures++;
          return false;
        });

        if (isGood && ++successes > MAX_GOOD_SIGNATURES) break;
        if (isGood) continue;
        if (failures === MAX_FAILED_VERIFICATIONS) return `the first ${failures} tried do not match the records`;
        if (keys.every(({ verify }) => !verify)) reason = `key ${rrsig.keyTag} cannot be used`;
        // A resolver may try that one first, and give up (RFC 4035 §5.3.3 leaves it to local policy).
        else damaged = `${one} does not match the records`;
      }
    }
    return damaged ?? (successes > 0 ? undefined : reason);
  }
}

function timeText(seconds: number): string {
  return `${new Date(1000 * seconds).toISOString().slice(0, 19)}Z`;
}
