import { compareBytes, concatBytes, readU16, toBase64 } from "../../../../engine/bytes.ts";
import { KEY_TYPES } from "../../../../engine/dnssec/rrsets.ts";
import { makeRrsig } from "../../../../engine/dnssec/rrsig.ts";
import type { ZoneKey } from "../../../../engine/dnssec/signing/rules.ts";
import { canonicalText, equalNames, isAtOrBelow, isBelow, lowerName, type Name } from "../../../../engine/name.ts";
import { Type } from "../../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../../engine/record.ts";
import { canonicalRdata } from "../../../../engine/records/rdata.ts";
import type { MessageRecord } from "../../../../engine/wire/message.ts";
import { INCEPTION_OFFSET } from "../signing/policy-rules.ts";

const MAX_KEPT_SIGNATURES = 256;

/** Signs the records of replies with one zone's keys, for a few seconds. */
export class AnswerSigner {
  /** DNSKEY, CDS and CDNSKEY. */
  readonly apexRecords: readonly ResourceRecord[];
  readonly #origin: Name;
  readonly #keys: readonly ZoneKey[];
  readonly #times: { inception: number; expiration: number };
  /** By what they sign, the least recently used first. */
  readonly #kept = new Map<string, Uint8Array[]>();

  constructor(origin: Name, keys: ZoneKey[], apexRecords: readonly ResourceRecord[], now: number, lifetime: number) {
    this.apexRecords = apexRecords;
    this.#origin = origin;
    this.#keys = keys;
    this.#times = { inception: now - INCEPTION_OFFSET, expiration: now + lifetime };
  }

  /** A section, with signatures after each of the zone's sets that has none and that `isOurs`. */
  sign(section: readonly MessageRecord[], isOurs = (_record: MessageRecord): boolean => true): MessageRecord[] {
    const sets = Map.groupBy(section, ({ owner, type, rdata }) => {
      return `${canonicalText(owner)} ${type === Type.RRSIG ? readU16(rdata, 0) : type}`;
    });
    return [...sets.values()].flatMap((set) => {
      const [first] = set;
      // RFC 6672 §5.3.1: the CNAME that a DNAME gives rise to needs no signature.
      const isDerived = section.some(({ type, owner }) => type === Type.DNAME && isBelow(first.owner, owner));
      const isSigned = set.some(({ type }) => type === Type.RRSIG);
      if (isSigned || isDerived || !isAtOrBelow(first.owner, this.#origin) || !isOurs(first)) return set;
      return [...set, ...this.#signatures(set).map((rdata) => ({ ...first, type: Type.RRSIG, rdata }))];
    });
  }

  #signatures(set: readonly MessageRecord[]): Uint8Array[] {
    const [{ type, ttl }] = set;
    const owner = lowerName(set[0].owner);
    const rdatas = set.map(({ rdata }) => canonicalRdata(type, rdata)).sort(compareBytes);
    const id = `${type} ${ttl} ${rdatas.map(({ length }) => length)} ${toBase64(concatBytes([owner, ...rdatas]))}`;
    const isKeySet = KEY_TYPES.includes(type) && equalNames(owner, this.#origin);
    const signatures =
      this.#kept.get(id) ??
      this.#keys
        .filter(({ ksk, zsk }) => (isKeySet ? ksk : zsk))
        .map(({ algorithm, keyTag, sign }) =>
          makeRrsig(owner, { type, ttl, rdatas }, { algorithm, keyTag, signer: this.#origin, ...this.#times }, sign),
        );
    this.#kept.delete(id);
    if (this.#kept.size >= MAX_KEPT_SIGNATURES) this.#kept.delete(this.#kept.keys().next().value ?? "");
    this.#kept.set(id, signatures);
    return signatures;
  }
}
