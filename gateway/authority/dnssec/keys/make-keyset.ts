import { equalBytes } from "../../../../engine/bytes.ts";
import { algorithmNumbered } from "../../../../engine/dnssec/keys/algorithms.ts";
import { keyTag } from "../../../../engine/dnssec/keys/dnskey.ts";
import { algorithmOf, isPublished, signsKeys, signsZone } from "../../../../engine/dnssec/keys/key.ts";
import { InputError } from "../../../../engine/problem.ts";
import { Type } from "../../../../engine/protocol.ts";
import { cdsRecords, dnskeyOf, dnskeyRecords, possibleRdatas } from "./apex-records.ts";
import type { KeyRing } from "./key-ring.ts";
import type { Keyset, SigningKey } from "./keyset.ts";

export async function makeKeyset(ring: KeyRing, ttl: number, now: number): Promise<Keyset> {
  const { origin, keys, policy, state } = ring;
  const offline = policy["offline-ksk"];
  const signers = await signingKeys(ring, now, offline ? ["signsZone"] : ["signsZone", "signsKeys"]);
  const apex = offline
    ? offlineApex(ring, signers, now)
    : {
        records: [...dnskeyRecords(origin, keys, ttl, now), ...cdsRecords(origin, keys, policy, now)],
        offlineSignatures: undefined,
      };
  if (!policy["unsafe-operation"].includes("no-check-keyset")) checkAlgorithms(ring, signers, now);
  const salt = (policy.nsec3 && state.salt?.value) || Uint8Array.of();
  return { ...apex, ownRdatas: possibleRdatas(origin, keys), keys: signers, salt };
}

type Duty = "signsKeys" | "signsZone";

/** The keys that have one of these duties at this moment, with their secrets. No other key need be in the keystore. */
export async function signingKeys(ring: KeyRing, now: number, wanted: readonly Duty[]): Promise<SigningKey[]> {
  const keystore = await ring.keystore();
  return ring.keys.flatMap((key) => {
    const duties = {
      signsKeys: wanted.includes("signsKeys") && signsKeys(key, now),
      signsZone: wanted.includes("signsZone") && signsZone(key, ring.keys, now),
    };
    if (!duties.signsKeys && !duties.signsZone) return [];
    const dnskey = dnskeyOf(key, now);
    const reproducible = ring.policy["reproducible-signing"];
    const secret = keystore.secretOf(key);
    return [{ id: key.id, tag: keyTag(dnskey), algorithm: algorithmOf(key), dnskey, ...duties, reproducible, secret }];
  });
}

function offlineApex(ring: KeyRing, signers: SigningKey[], now: number): Pick<Keyset, "records" | "offlineSignatures"> {
  const fix = `have a new request signed, and run \`sheetbend keys ${ring.name} import-skr FILE\``;
  const signed = ring.state.offline?.findLast(({ from }) => from <= now)?.records;
  if (!signed) throw new InputError({ cause: "the offline KSK has signed no DNSKEY set for this time", fix });
  const unlisted = signers.find(({ dnskey }) => !signed.some(({ rdata }) => equalBytes(rdata, dnskey)));
  if (unlisted && !ring.policy["unsafe-operation"].includes("no-check-keyset")) {
    throw new InputError({ cause: `the DNSKEY set that the offline KSK signed lacks the ZSK ${unlisted.tag}`, fix });
  }
  return {
    records: signed.filter(({ type }) => type !== Type.RRSIG),
    offlineSignatures: signed.filter(({ type }) => type === Type.RRSIG),
  };
}

/** RFC 4035 §2.2: every set is signed with each algorithm of the DNSKEY set. */
function checkAlgorithms({ name, keys, policy }: KeyRing, signers: readonly SigningKey[], now: number): void {
  const fix = `make one with \`sheetbend keys ${name} generate\`, or correct the keys' timers`;
  const algorithms = new Set(keys.filter((key) => !key.publicOnly && isPublished(key, now)).map(algorithmOf));
  if (algorithms.size === 0) throw new InputError({ cause: "no key is published", fix });
  for (const algorithm of algorithms) {
    const lacks = (duty: Duty): boolean => !signers.some((key) => key.algorithm === algorithm && key[duty]);
    const role = lacks("signsZone") ? "ZSK" : lacks("signsKeys") && !policy["offline-ksk"] ? "KSK" : undefined;
    if (role) throw new InputError({ cause: `no ${role} is active for ${algorithmNumbered(algorithm).name}`, fix });
  }
}
