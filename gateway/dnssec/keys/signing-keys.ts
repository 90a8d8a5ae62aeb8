import { keyTag } from "../../../engine/dnssec/keys/dnskey.ts";
import { algorithmOf, signsKeys, signsZone } from "../../../engine/dnssec/keys/key.ts";
import { dnskeyOf } from "./apex-records.ts";
import type { KeyRing } from "./key-ring.ts";
import type { SigningKey } from "./keyset.ts";

/** The keys that sign at this moment, with their secrets. An offline KSK is not looked for. */
export async function signingKeys(ring: KeyRing, now: number, kskIsHere: boolean): Promise<SigningKey[]> {
  const keystore = await ring.keystore();
  return ring.keys.flatMap((key) => {
    const duties = { signsKeys: kskIsHere && signsKeys(key, now), signsZone: signsZone(key, ring.keys, now) };
    if (!duties.signsKeys && !duties.signsZone) return [];
    const dnskey = dnskeyOf(key, now);
    const reproducible = ring.policy["reproducible-signing"];
    const secret = keystore.secretOf(key);
    return [{ id: key.id, tag: keyTag(dnskey), algorithm: algorithmOf(key), dnskey, ...duties, reproducible, secret }];
  });
}
