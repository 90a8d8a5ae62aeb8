import { randomBytes } from "node:crypto";
import { signsZone } from "../../../../engine/dnssec/keys/key.ts";
import type { Policy } from "../../../../schema/config/options/dnssec.ts";
import type { Salt, ZoneKeys } from "./zone-keys.ts";

const WITH_EACH_ZSK = -1;

/** When the salt is to be replaced. Undefined is never. */
export function saltEnd({ salt, keys }: ZoneKeys, policy: Policy, now: number): number | undefined {
  const { nsec3, "nsec3-salt-length": length, "nsec3-salt-lifetime": lifetime } = policy;
  if (!nsec3) return undefined;
  if (salt?.value.length !== length) return now;
  if (length === 0 || lifetime === 0) return undefined;
  if (lifetime !== WITH_EACH_ZSK) return salt.created + lifetime;
  const activations = keys.filter((key) => signsZone(key, keys, now)).map(({ timers }) => timers.active ?? 0);
  return activations.find((time) => time > salt.created && time <= now);
}

export function newSalt(policy: Policy, now: number): Salt {
  return { value: new Uint8Array(randomBytes(policy["nsec3-salt-length"])), created: now };
}
