import { compareBytes, equalBytes, readU16 } from "../../bytes.ts";
import type { ZoneNode } from "../../image/node-tree.ts";
import type { Name } from "../../name.ts";
import { Type } from "../../protocol.ts";
import type { RRset } from "../../record.ts";
import { equalSets, KEY_TYPES, setOf, signaturesOf } from "../rrsets.ts";
import { makeRrsig, readRrsig, signedLabels, verifyRrsig } from "../rrsig.ts";
import type { SigningRules, ZoneKey } from "./rules.ts";

/** A name as the new version has it and as the previous one had it: the two places to find signatures in. */
export interface Sources {
  readonly name: Name;
  readonly own: ZoneNode | undefined;
  readonly previous: ZoneNode | undefined;
}

/** What signing did to a part of a zone. */
export class Tally {
  made = 0;
  earliestExpiration = Number.POSITIVE_INFINITY;
  latestInception = Number.NEGATIVE_INFINITY;
}

/** Gives a set one signature by each key that should sign it, and makes only those that it cannot take over. */
export class Signatures {
  tally = new Tally();
  readonly #origin: Name;
  readonly #rules: SigningRules;
  readonly #ksks: readonly ZoneKey[];
  readonly #zsks: readonly ZoneKey[];

  constructor(origin: Name, rules: SigningRules, keys: readonly ZoneKey[]) {
    this.#origin = origin;
    this.#rules = rules;
    this.#ksks = keys.filter((key) => key.ksk);
    this.#zsks = keys.filter((key) => key.zsk);
  }

  /** The RRSIG set for `rrset`, if any key signs it. */
  over(rrset: RRset, sources: Sources): RRset | undefined {
    const isKeySet = sources.name.length === this.#origin.length && KEY_TYPES.includes(rrset.type);
    const offline = isKeySet ? this.#rules.offlineSignatures : undefined;
    const rdatas =
      offline?.filter((rdata) => readU16(rdata, 0) === rrset.type) ??
      (isKeySet ? this.#ksks : this.#zsks).map(
        (key) => this.#find(key, rrset, sources) ?? this.#make(key, rrset, sources),
      );
    return rrsigSet(rrset, rdatas);
  }

  /** Those of the set's signatures that are still good, with none added. */
  kept(rrset: RRset, sources: Sources): RRset | undefined {
    return rrsigSet(
      rrset,
      this.#zsks.flatMap((key) => this.#find(key, rrset, sources) ?? []),
    );
  }

  #find(key: ZoneKey, rrset: RRset, { name, own, previous }: Sources): Uint8Array | undefined {
    const fits = (rdata: Uint8Array): boolean => this.#fits(rdata, key, name, rrset);
    const verifies = (rdata: Uint8Array): boolean => verifyRrsig(name, rrset, rdata, key.verify);
    const earlier = signaturesOf(previous, rrset.type);
    let found = earlier.find(fits);
    if (found && !(equalSets(rrset, setOf(previous, rrset.type)) && (key.trusted || verifies(found))))
      found = undefined;
    found ??= signaturesOf(own, rrset.type).find(
      (rdata) => fits(rdata) && !earlier.some((other) => equalBytes(rdata, other)) && verifies(rdata),
    );
    if (found) this.#note(readRrsig(found, this.#rules.now));
    return found;
  }

  #fits(rdata: Uint8Array, key: ZoneKey, owner: Name, rrset: RRset): boolean {
    const { now, keep } = this.#rules;
    const rrsig = readRrsig(rdata, now);
    return (
      rrsig.keyTag === key.keyTag &&
      rrsig.algorithm === key.algorithm &&
      rrsig.originalTtl === rrset.ttl &&
      (keep === "always" || (rrsig.inception <= now && rrsig.expiration > keep)) &&
      rrsig.labels === signedLabels(owner) &&
      equalBytes(rrsig.signer, this.#origin)
    );
  }

  #make({ algorithm, keyTag, sign }: ZoneKey, rrset: RRset, { name }: Sources): Uint8Array {
    const { inception, expiration } = this.#rules;
    this.tally.made++;
    this.#note(this.#rules);
    return makeRrsig(name, rrset, { algorithm, keyTag, inception, expiration, signer: this.#origin }, sign);
  }

  #note({ inception, expiration }: { inception: number; expiration: number }): void {
    const { tally } = this;
    tally.earliestExpiration = Math.min(tally.earliestExpiration, expiration);
    tally.latestInception = Math.max(tally.latestInception, inception);
  }
}

function rrsigSet({ ttl }: RRset, rdatas: Uint8Array[]): RRset | undefined {
  return rdatas.length === 0 ? undefined : { type: Type.RRSIG, ttl, rdatas: rdatas.sort(compareBytes) };
}
