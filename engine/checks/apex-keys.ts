import { equalBytes, readU16 } from "../bytes.ts";
import { NSEC3_SHA1 } from "../dnssec/chain.ts";
import { DELETE_CDNSKEY, DELETE_CDS, DNSKEY_PROTOCOL, KeyFlag, keyTag, readDnskey } from "../dnssec/keys/dnskey.ts";
import type { Zone } from "../image/zone.ts";
import type { Name } from "../name.ts";
import { Type } from "../protocol.ts";
import { type Finding, finding } from "./finding.ts";
import type { VerifierFor } from "./signatures.ts";

interface KeyCrypto {
  readonly verifierFor: VerifierFor;
  readonly dsMatches: (ds: Uint8Array, owner: Name, dnskey: Uint8Array) => boolean;
}

/** The extra checks of DNSKEY, NSEC3PARAM, CDS and CDNSKEY records. */
export function* checkApexKeys(zone: Zone, { verifierFor, dsMatches }: KeyCrypto): Generator<Finding> {
  const { origin } = zone;
  const rdatasOf = (type: number): readonly Uint8Array[] => zone.rrset(origin, type)?.rdatas ?? [];
  const [dnskeys, cds, cdnskeys] = [Type.DNSKEY, Type.CDS, Type.CDNSKEY].map(rdatasOf);

  for (const dnskey of dnskeys) {
    const fault = dnskeyFault(dnskey, verifierFor);
    if (fault)
      yield finding(origin, Type.DNSKEY, `has a DNSKEY, tag ${keyTag(dnskey)}, ${fault}`, "correct or remove it");
  }
  for (const [algorithm, flags] of rdatasOf(Type.NSEC3PARAM)) {
    if (algorithm === NSEC3_SHA1 && flags === 0) continue;
    const predicate = `has an NSEC3PARAM with hash algorithm ${algorithm} and flags ${flags}`;
    yield finding(origin, Type.NSEC3PARAM, predicate, "write 1 and 0 (RFC 5155 §4.1)");
  }

  // RFC 7344 §4: where both are published, they must say the same.
  const fix = "publish a CDS and a CDNSKEY for the same keys";
  const isPair = (cdnskey: Uint8Array, ds: Uint8Array): boolean =>
    equalBytes(cdnskey, DELETE_CDNSKEY) ? equalBytes(ds, DELETE_CDS) : dsMatches(ds, origin, cdnskey);
  for (const cdnskey of cdnskeys) {
    const fault = (what: string): Finding =>
      finding(origin, Type.CDNSKEY, `has a CDNSKEY, tag ${keyTag(cdnskey)}, ${what}`, fix);
    if (!cds.some((ds) => isPair(cdnskey, ds))) yield fault("that no CDS matches");
    if (equalBytes(cdnskey, DELETE_CDNSKEY)) {
      if (cdnskeys.length > 1) yield fault("that asks to end DNSSEC, beside others");
    } else if (!dnskeys.some((dnskey) => equalBytes(dnskey, cdnskey))) {
      yield fault("that is not among its DNSKEYs");
    }
  }
  for (const ds of cds) {
    if (cdnskeys.some((cdnskey) => isPair(cdnskey, ds))) continue;
    yield finding(origin, Type.CDS, `has a CDS, tag ${readU16(ds, 0)}, that no CDNSKEY matches`, fix);
  }
}

/** RFC 4034 §2.1. */
function dnskeyFault(dnskey: Uint8Array, verifierFor: VerifierFor): string | undefined {
  if (dnskey[2] !== DNSKEY_PROTOCOL) return `with protocol ${dnskey[2]} instead of ${DNSKEY_PROTOCOL}`;
  if (!(readDnskey(dnskey).flags & KeyFlag.ZONE)) return "without the zone key flag";
  return verifierFor(dnskey) ? undefined : "that is malformed or of an unsupported algorithm";
}
