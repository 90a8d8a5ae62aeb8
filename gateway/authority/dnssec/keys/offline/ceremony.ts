// The steps of signing with an offline KSK. The server's side makes ZSKs ahead and asks for their DNSKEY sets to be
// signed; the KSK's side adds its own keys and signs.

import { compareBytes, equalBytes, readU16 } from "../../../../../engine/bytes.ts";
import { algorithmNamed } from "../../../../../engine/dnssec/keys/algorithms.ts";
import { keyTag } from "../../../../../engine/dnssec/keys/dnskey.ts";
import { algorithmOf, comingTimers, type Key, withTimers } from "../../../../../engine/dnssec/keys/key.ts";
import { KEY_TYPES } from "../../../../../engine/dnssec/rrsets.ts";
import { makeRrsig, readRrsig, verifyRrsig } from "../../../../../engine/dnssec/rrsig.ts";
import { lowerName, type Name } from "../../../../../engine/name.ts";
import { InputError } from "../../../../../engine/problem.ts";
import { Type } from "../../../../../engine/protocol.ts";
import type { ResourceRecord, RRset } from "../../../../../engine/record.ts";
import { verifierFor } from "../../../../zone/dnssec/public-key.ts";
import { INCEPTION_OFFSET } from "../../signing/policy-rules.ts";
import { cdsRecords, dnskeyRecords } from "../apex-records.ts";
import type { KeyRing } from "../key-ring.ts";
import { signingKeys } from "../make-keyset.ts";
import { openSigner } from "../sign.ts";
import { isoTime } from "../times.ts";
import type { OfflineRecords } from "../zone-keys.ts";

const MAX_NEW_KEYS = 1000;
const MAX_SETS = 10_000;

/** Makes the ZSKs that automatic rollovers would, up to `to`, and sets their timers. */
export async function pregenerate(ring: KeyRing, from: number, to: number, now: number): Promise<void> {
  const { policy } = ring;
  const lifetime = policy["zsk-lifetime"];
  const keysWait = policy["propagation-delay"] + statedTtl(ring, "dnskey-ttl");
  const signaturesWait = policy["propagation-delay"] + statedTtl(ring, "zone-max-ttl");
  if (lifetime > 0 && (to - from) / (lifetime + keysWait) > MAX_NEW_KEYS) {
    throw new InputError({ cause: `that would make over ${MAX_NEW_KEYS} keys`, fix: "ask for a shorter time" });
  }
  const algorithm = algorithmNamed(policy.algorithm);
  const make = (publish: number, active: number): Promise<Key> =>
    ring.generate(algorithm, policy["zsk-size"], { ksk: false, zsk: true, timers: { created: now, publish, active } });
  const activation = (key: Key): number => key.timers.active ?? 0;
  let last = ring.keys
    .filter((key) => !key.ksk && !key.publicOnly && activation(key) > 0 && key.timers.remove === undefined)
    .sort((a, b) => activation(a) - activation(b))
    .at(-1);
  if (last && algorithmOf(last) !== algorithm.number) {
    throw new InputError({ cause: "the ZSK is not of the policy's algorithm", fix: "plan that rollover by hand" });
  }
  if (!last) {
    last = await make(from, from);
    await ring.add(last);
  }
  while (lifetime > 0 && activation(last) + lifetime <= to) {
    const old: Key = last;
    const publish = Math.max(activation(old) + lifetime, from);
    const retire = publish + keysWait;
    last = await make(publish, retire);
    const retired = withTimers(old, { retire, remove: retire + signaturesWait });
    await ring.update({ keys: [...ring.keys.map((key) => (key === old ? retired : key)), last] });
  }
}

/** The DNSKEY set at `from`, whenever it changes, and at `to`. */
export function signingRequest(ring: KeyRing, from: number, to: number): OfflineRecords[] {
  const ttl = statedTtl(ring, "dnskey-ttl");
  const times = new Set([from, ...comingTimers(ring.keys, from).filter((time) => time < to), to]);
  const sets = [...times].map((time) => ({ from: time, records: dnskeyRecords(ring.origin, ring.keys, ttl, time) }));
  const empty = sets.find(({ records }) => records.length === 0);
  if (!empty) return sets;
  throw new InputError({ cause: `no key is published at ${isoTime(empty.from)}`, fix: "run pregenerate first" });
}

/** Each set of the request is signed as often as it takes to keep it valid until the next. */
export async function signRequest(ring: KeyRing, request: readonly OfflineRecords[]): Promise<OfflineRecords[]> {
  const interval = ring.policy["rrsig-lifetime"] - ring.policy["rrsig-refresh"];
  const times = request.flatMap(({ from, records }, index) => {
    const end = request.at(index + 1)?.from ?? from + 1;
    if ((end - request[0].from) / interval > MAX_SETS) {
      throw new InputError({ cause: `that would make over ${MAX_SETS} signed sets`, fix: "ask for a shorter time" });
    }
    const own: OfflineRecords[] = [];
    for (let time = from; time < end; time = Math.min(time + interval, ...comingTimers(ring.keys, time))) {
      own.push({ from: time, records });
    }
    return own;
  });
  const response: OfflineRecords[] = [];
  for (const wanted of times) response.push(await signSet(ring, wanted));
  return response;
}

async function signSet(ring: KeyRing, { from, records: asked }: OfflineRecords): Promise<OfflineRecords> {
  const { policy } = ring;
  const owner = lowerName(ring.origin);
  const ksks = ring.keys.filter((key) => key.ksk);
  const theirs = asked.filter(({ type }) => type === Type.DNSKEY);
  const ours = dnskeyRecords(owner, ksks, theirs.at(0)?.ttl ?? 0, from);
  const records = [
    ...theirs.filter(({ rdata }) => !ours.some((record) => equalBytes(record.rdata, rdata))),
    ...ours,
    ...cdsRecords(owner, ksks, policy, from),
  ];
  const signers = await signingKeys(ring, from, ["signsKeys"]);
  if (signers.length === 0) {
    throw new InputError({ cause: `no KSK is active at ${isoTime(from)}`, fix: "generate one, or correct its timers" });
  }
  const validity = { inception: from - INCEPTION_OFFSET, expiration: from + policy["rrsig-lifetime"], signer: owner };
  const sets = keySets(records);
  for (const key of signers) {
    const sign = await openSigner(key);
    for (const rrset of sets) {
      const rdata = makeRrsig(owner, rrset, { ...validity, algorithm: key.algorithm, keyTag: key.tag }, sign);
      records.push({ owner, type: Type.RRSIG, ttl: rrset.ttl, rdata });
    }
  }
  return { from, records };
}

/** Throws unless every set is signed, and every signature is right and lasts until the next set takes over. */
export function checkResponse(origin: Name, response: readonly OfflineRecords[]): void {
  for (const [index, { from, records }] of response.entries()) {
    const fault = (what: string): InputError =>
      new InputError({ cause: `the records for ${isoTime(from)} ${what}`, fix: "have the request signed again" });
    const sets = keySets(records);
    const dnskeys = sets.find(({ type }) => type === Type.DNSKEY)?.rdatas;
    if (!dnskeys) throw fault("have no DNSKEY");
    for (const rrset of sets) {
      const signatures = records.filter(({ type, rdata }) => type === Type.RRSIG && readU16(rdata, 0) === rrset.type);
      if (signatures.length === 0) throw fault("lack a signature");
      for (const { rdata } of signatures) {
        const { keyTag: tag, inception, expiration } = readRrsig(rdata, from);
        const verifiers = dnskeys.flatMap((dnskey) => (keyTag(dnskey) === tag && verifierFor(dnskey)) || []);
        if (!verifiers.some((verify) => verifyRrsig(lowerName(origin), rrset, rdata, verify))) {
          throw fault(`have a wrong signature by key ${tag}`);
        }
        if (inception > from || expiration < (response.at(index + 1)?.from ?? from)) {
          throw fault(`have a signature by key ${tag} that does not cover their time`);
        }
      }
    }
  }
}

function keySets(records: readonly ResourceRecord[]): RRset[] {
  return KEY_TYPES.flatMap((type) => {
    const members = records.filter((record) => record.type === type);
    const rdatas = members.map(({ rdata }) => rdata).sort(compareBytes);
    return members.length > 0 ? [{ type, ttl: members[0].ttl, rdatas }] : [];
  });
}

function statedTtl({ policy }: KeyRing, option: "dnskey-ttl" | "zone-max-ttl"): number {
  const ttl = policy[option];
  if (ttl !== undefined) return ttl;
  throw new InputError({ cause: `planning ahead needs ${option}`, fix: "set it in the zone's policy" });
}
