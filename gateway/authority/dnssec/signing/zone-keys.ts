import type { ZoneKey } from "../../../../engine/dnssec/signing/rules.ts";
import { verifierFor } from "../../../zone/dnssec/public-key.ts";
import type { SigningKey } from "../keys/keyset.ts";
import { openSigner } from "../keys/sign.ts";

/** Makes keys ready to sign in this thread. None is trusted yet. */
export function openKeys(keys: readonly SigningKey[]): Promise<ZoneKey[]> {
  return Promise.all(
    keys.map(async (key) => {
      let verify: ZoneKey["verify"] | undefined;
      return {
        algorithm: key.algorithm,
        keyTag: key.tag,
        ksk: key.signsKeys,
        zsk: key.signsZone,
        trusted: false,
        sign: await openSigner(key),
        // A zone that was signed here from the start never needs the public key.
        verify: (data, signature) => {
          verify ??= verifierFor(key.dnskey);
          return verify?.(data, signature) === true;
        },
      } satisfies ZoneKey;
    }),
  );
}

export function withTrust(keys: readonly ZoneKey[], trusted: readonly boolean[]): ZoneKey[] {
  return keys.map((key, i) => ({ ...key, trusted: trusted[i] }));
}
