import { compareBytes, equalBytes } from "../../../../engine/bytes.ts";
import { nsec3Parameters } from "../../../../engine/dnssec/chain.ts";
import { HASH_LABEL_LENGTH } from "../../../../engine/dnssec/nsec3-hash.ts";
import { KEY_TYPES } from "../../../../engine/dnssec/rrsets.ts";
import type { Denial, SigningRules } from "../../../../engine/dnssec/signing/rules.ts";
import type { RefreshTiming } from "../../../../engine/dnssec/signing/schedule.ts";
import type { Zone } from "../../../../engine/image/zone.ts";
import { MAX_NAME_LENGTH } from "../../../../engine/name.ts";
import { InputError } from "../../../../engine/problem.ts";
import { Type } from "../../../../engine/protocol.ts";
import type { RRset } from "../../../../engine/record.ts";
import type { Policy } from "../../../../schema/config/options/dnssec.ts";
import type { Keyset } from "../keys/keyset.ts";

/** Signatures begin this long ago, for validators whose clocks are behind (RFC 6781 §4.4.2.1). */
export const INCEPTION_OFFSET = 90 * 60;

export function refreshTiming(policy: Policy): RefreshTiming {
  const refresh = policy["rrsig-refresh"];
  // A new signature must not be due at once.
  return { refresh, preRefresh: Math.min(policy["rrsig-pre-refresh"], (policy["rrsig-lifetime"] - refresh) / 2) };
}

export function refreshesSignatures(policy: Policy): boolean {
  return !policy["unsafe-operation"].includes("no-update-expired");
}

/** What the policy and the keys ask of this version of the zone. */
export function rulesFor(zone: Zone, policy: Policy, keyset: Keyset, time: number): SigningRules {
  const now = Math.floor(time);
  const denial = denialFor(zone, policy, keyset);
  // RFC 9077 §3: a proof of absence lives as long as a negative answer.
  const denialTtl = Math.min(zone.soaRecord.ttl, zone.soa.minimum);
  const apex = new Map<number, RRset | undefined>();
  if (!policy["unsafe-operation"].includes("no-update-dnskey")) {
    for (const type of KEY_TYPES) apex.set(type, keySet(zone, type, policy, keyset));
  }
  if (denial.kind === "nsec") apex.set(Type.NSEC3PARAM, undefined);
  if (denial.kind === "nsec3") {
    apex.set(Type.NSEC3PARAM, { type: Type.NSEC3PARAM, ttl: denialTtl, rdatas: [denial.parameters] });
  }
  return {
    now,
    inception: now - INCEPTION_OFFSET,
    expiration: now + policy["rrsig-lifetime"],
    keep: refreshesSignatures(policy) ? now + policy["rrsig-refresh"] : "always",
    denial,
    denialTtl,
    apex,
    offlineSignatures: keyset.offlineSignatures?.map(({ rdata }) => rdata),
  };
}

function denialFor({ origin }: Zone, policy: Policy, { salt }: Keyset): Denial {
  if (policy["unsafe-operation"].includes("no-update-nsec")) return { kind: "untouched" };
  if (!policy.nsec3) return { kind: "nsec" };
  if (1 + HASH_LABEL_LENGTH + origin.length > MAX_NAME_LENGTH) {
    throw new InputError({ cause: "the zone's name leaves no room for an NSEC3 hash", fix: "turn nsec3 off" });
  }
  const parameters = nsec3Parameters(policy["nsec3-iterations"], salt);
  return { kind: "nsec3", parameters, optOut: policy["nsec3-opt-out"] };
}

function keySet(zone: Zone, type: number, policy: Policy, keyset: Keyset): RRset | undefined {
  const ours = keyset.records.filter((record) => record.type === type);
  const own = [...keyset.ownRdatas, ...ours.map(({ rdata }) => rdata)];
  // RFC 8901: other signers' keys stay.
  const present = policy["dnskey-management"] === "incremental" ? zone.rrset(zone.origin, type) : undefined;
  const foreign = present?.rdatas.filter((rdata) => !own.some((other) => equalBytes(rdata, other))) ?? [];
  const rdatas = [...ours.map(({ rdata }) => rdata), ...foreign].sort(compareBytes);
  return rdatas.length === 0 ? undefined : { type, ttl: ours.at(0)?.ttl ?? present?.ttl ?? 0, rdatas };
}
