// A zone's way to a chain of trust, or through a KSK rollover (RFC 6781 §4.1.2), as the operator sees it.

import { toBase64 } from "../../../engine/bytes.ts";
import { findAlgorithm } from "../../../engine/dnssec/keys/algorithms.ts";
import { KeyFlag, readDnskey } from "../../../engine/dnssec/keys/dnskey.ts";
import { Type } from "../../../engine/protocol.ts";
import { formatRdata } from "../../../engine/records/rdata.ts";
import { parseRdata } from "../../../engine/zonefile/reader.ts";
import type { Key } from "../../../schema/api.ts";
import type { DnssecSteps } from "../../../schema/api-zone.ts";
import { keyPolicyOf } from "../../authority/dnssec/keys/key-ring.ts";
import { dsMatches, dsRdata } from "../../zone/dnssec/ds.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { RunningGateway } from "./running-gateway.ts";

type Ksk = Pick<Key, "algorithm" | "ds">;

const FIRST_KEY = ["Sign the zone", "Give the DS to the registrar", "Resolvers validate the zone"];
const ROLLOVER = [
  "Publish the new KSK",
  "Replace the DS at the registrar",
  "Let the old DS leave the caches",
  "The old KSK is withdrawn",
];

export function dnssecSteps({ keys }: Pick<RunningGateway, "keys">, zone: ManagedZone): DnssecSteps {
  const ksks = keys.timeline(zone).keys.filter(({ role }) => role !== "ZSK");
  const inState = (...states: string[]): Key[] => ksks.filter(({ state }) => states.includes(state));
  const [coming, ready, active] = [inState("pre-active", "published"), inState("ready"), inState("active")];
  const at = (titles: string[], now: number, next: string, forParent: Ksk[]): DnssecSteps => ({
    steps: titles.map((title, i) => ({ title, state: i < now ? "done" : i === now ? "now" : "later" })),
    next,
    awaitsDs: forParent === ready,
    ds: forParent.map((key) => registrarFields(zone, key)),
  });

  const heldBack = keys.whyHeldBack(zone);
  if (heldBack) return at(FIRST_KEY, 0, `The zone is not signed: ${heldBack.message}.`, []);
  if (ready.length > 0) {
    const confirming = howItIsConfirmed(zone);
    return active.length > 0
      ? at(ROLLOVER, 1, `Put this DS in place of the old one at the registrar. ${confirming}`, ready)
      : at(
          FIRST_KEY,
          1,
          `Give this DS to the registrar, once all name servers have the signed zone. ${confirming}`,
          ready,
        );
  }
  if (coming.length > 0)
    return at(ROLLOVER, 0, "Wait, and leave the DS as it is: caches must learn the new key first.", active);
  if (inState("retire-active").length > 0)
    return at(ROLLOVER, 2, "Check that the registrar has no DS but this one.", active);
  if (active.length > 0)
    return at(FIRST_KEY, FIRST_KEY.length, "Nothing to do while the registrar has this DS.", active);
  const others = servedKsks(zone);
  if (others.length > 0)
    return at([], 0, "The KSK is kept elsewhere. The registrar should have the DS of one of these keys.", others);
  return at(FIRST_KEY, 0, howToSign(zone), []);
}

function servedKsks({ contents, origin }: ManagedZone): Ksk[] {
  return (contents?.rrset(origin, Type.DNSKEY)?.rdatas ?? []).flatMap((dnskey) => {
    const { flags, algorithm } = readDnskey(dnskey);
    if (flags !== (KeyFlag.ZONE | KeyFlag.SEP)) return [];
    return {
      algorithm: findAlgorithm(algorithm)?.name ?? "",
      ds: [formatRdata(Type.DS, dsRdata(origin, dnskey, "sha256"))],
    };
  });
}

function howToSign({ config, contents }: ManagedZone): string {
  if (contents === undefined) return "Mend the zone first: it is not loaded.";
  if (config.isMirrored) return "Sign it where it is published.";
  return config.master.length > 0
    ? "Sign it on its primary, or here with dnssec-signing: on."
    : "Set dnssec-signing: on for the zone, and reload.";
}

function howItIsConfirmed({ config }: ManagedZone): string {
  const parents = keyPolicyOf(config)["ksk-submission"]?.parent ?? [];
  if (parents.length === 0) return "When the parent zone serves it, confirm that.";
  return `It is confirmed when ${parents.map(({ id }) => id).join(" and ")} can show it.`;
}

/** Of a key's DS records the first, with SHA-256, which every registrar takes (RFC 8624 §3.3). */
function registrarFields({ contents, origin }: ManagedZone, key: Ksk): DnssecSteps["ds"][number] {
  const [tag, algorithm, digestType, digest] = key.ds[0].split(" ");
  const ds = parseRdata(Type.DS, key.ds[0], origin);
  const served = contents?.rrset(origin, Type.DNSKEY)?.rdatas.find((dnskey) => dsMatches(ds, origin, dnskey));
  const dnskey = served && readDnskey(served);
  return {
    keyTag: Number(tag),
    algorithm: Number(algorithm),
    algorithmName: key.algorithm,
    digestType: Number(digestType),
    digest,
    flags: dnskey?.flags,
    publicKey: dnskey && toBase64(dnskey.publicKey),
  };
}
