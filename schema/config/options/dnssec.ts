import { ALGORITHM_NAMES, type Algorithm, algorithmNamed } from "../../../engine/dnssec/keys/algorithms.ts";
import { derived, entries, type Kind, list, type OldName, option, type ValuesOf } from "../declaration.ts";
import { modulo } from "../values/modulo.ts";
import { path } from "../values/paths.ts";
import { ALL_DEFAULTS, id, reference, referenceOrDefaults } from "../values/references.ts";
import { boolean, choice, integer, size, time } from "../values/scalars.ts";
import { remoteOrGroup } from "./access.ts";
import { NO_MAP_SIZE } from "./journal.ts";

const USUAL_BITS = derived("2048 for RSA, or the curve's size", ({ siblings }) =>
  String(algorithmNamed(siblings.algorithm as Algorithm["name"]).bits),
);

const keystoreLocation: Kind<string> = {
  syntax: 'path from database.kasp-db | "PKCS#11-URI library"',
  parse: (value, scope) => (scope.siblings.backend === "pem" ? path("database.kasp-db").parse(value, scope) : value),
};

const keystore = entries({
  doc: "Where private keys are kept.",
  options: {
    id,
    backend: option(choice(["pem", "pkcs11"]), { default: "pem", doc: "Files in a directory, or a PKCS#11 token." }),
    config: option(keystoreLocation, { default: "keys", doc: "The directory, or the token and its library." }),
    "ksk-only": option(boolean, { default: "off", doc: "Takes no new ZSK, which goes to the policy's next keystore." }),
    "key-label": option(boolean, { default: "off", doc: "Labels new keys on a token with their zone and role." }),
  },
});
export type Keystore = ValuesOf<typeof keystore>;

const submission = entries({
  doc: "How to learn that the parent has published the DS of a new KSK.",
  options: {
    id,
    parent: list(remoteOrGroup, { doc: "The servers that must all show the DS." }),
    "check-interval": option(time(1), { default: "1h", doc: "How often they are asked." }),
    timeout: option(time(), { default: "0", doc: "When to take the DS as published without proof. 0 is never." }),
    "parent-delay": option(time(), { default: "0", doc: "An extra wait after the DS is seen." }),
  },
});
export type Submission = ValuesOf<typeof submission>;

const dnskeySync = entries({
  doc: "The other signers of a zone (RFC 8901), which are sent our DNSKEY, CDS and CDNSKEY records by dynamic update.",
  options: {
    id,
    remote: list(remoteOrGroup, { doc: "The signers." }),
    "check-interval": option(time(1), {
      default: "60s",
      doc: "How soon after a change or a failure they are checked again.",
    }),
  },
});
export type DnskeySync = ValuesOf<typeof dnskeySync>;

/** The lifetime was once set on the zone, so that zone or template gets a policy of its own. */
const signatureLifetime: OldName = {
  name: "zone.signature-lifetime",
  rewrite(old) {
    const policy = `${old.section}-${old.id}`;
    return [
      { ...old, section: "policy", id: policy, option: "rrsig-lifetime" },
      { ...old, option: "dnssec-policy", values: [policy] },
    ];
  },
};

const policy = entries({
  doc: "How zones are signed and keys are replaced.",
  options: {
    id,
    keystore: list(referenceOrDefaults<Keystore>("keystore"), {
      default: ALL_DEFAULTS,
      takesEmpty: true,
      doc: "Where the private keys are. A new one goes to the first that may take it.",
    }),
    manual: option(boolean, { default: "off", doc: "Leaves making and replacing keys to the operator." }),
    "single-type-signing": option(boolean, { default: "off", doc: "Uses one key as both KSK and ZSK." }),
    algorithm: option(choice(ALGORITHM_NAMES), {
      default: "ecdsap256sha256",
      doc: "The algorithm of new keys.",
    }),
    "ksk-size": option(size(0, 65535), { default: USUAL_BITS, doc: "Bits in a new KSK." }),
    "zsk-size": option(size(0, 65535), { default: USUAL_BITS, doc: "Bits in a new ZSK." }),
    "keytag-modulo": option(modulo, {
      default: "0/1",
      doc: "New keys have a tag that leaves R when divided by M, so that two signers' tags never collide.",
    }),
    "ksk-shared": option(boolean, { default: "off", doc: "Gives all zones of the policy the same KSK." }),
    "dnskey-ttl": option(time(), { unset: "the SOA's TTL", doc: "The TTL of DNSKEY records." }),
    "zone-max-ttl": option(time(), {
      unset: "found from the zone",
      doc: "The highest TTL in the zone, for timing rollovers.",
    }),
    "ksk-lifetime": option(time(), {
      default: "0",
      doc: "How long a KSK serves before it is replaced. 0 is for ever.",
    }),
    "zsk-lifetime": option(time(), {
      default: "30d",
      doc: "How long a ZSK serves before it is replaced. 0 is for ever.",
    }),
    "delete-delay": option(time(), { default: "0", doc: "How long a key is kept after it leaves the zone." }),
    "propagation-delay": option(time(), { default: "1h", doc: "How long a change may take to reach every secondary." }),
    "rrsig-lifetime": option(time(1), {
      default: "14d",
      formerly: [signatureLifetime],
      doc: "How long a new signature is valid.",
    }),
    "rrsig-refresh": option(time(1), {
      default: derived("`7d`, or half of a shorter `rrsig-lifetime` than `14d`", ({ siblings }) =>
        String(Math.min(7 * 86_400, Math.ceil(Number(siblings["rrsig-lifetime"]) / 2))),
      ),
      doc: "How long before its end a signature is replaced.",
    }),
    "rrsig-pre-refresh": option(time(), {
      default: "1h",
      doc: "How much earlier still it may be replaced along with others.",
    }),
    "reproducible-signing": option(boolean, {
      default: "off",
      doc: "Makes ECDSA signatures deterministic (RFC 6979).",
    }),
    nsec3: option(boolean, { default: "off", doc: "Proves absence with NSEC3 instead of NSEC." }),
    // RFC 9276 §3.1: extra iterations only cost.
    "nsec3-iterations": option(integer(0, 65535), { default: "0", doc: "Extra rounds of hashing." }),
    "nsec3-opt-out": option(boolean, { default: "off", doc: "Leaves unsigned delegations out of the NSEC3 chain." }),
    "nsec3-salt-length": option(integer(0, 255), { default: "8", doc: "Bytes of salt." }),
    "nsec3-salt-lifetime": option(time(-1), {
      default: "30d",
      formerly: ["nsec3-resalt"],
      doc: "How long a salt is used. 0 is for ever, and -1 changes it with each new ZSK.",
    }),
    "signing-threads": option(integer(1, 65535), { default: "1", doc: "How many threads sign a whole zone." }),
    "ksk-submission": option(reference<Submission>("submission"), { doc: "How a new KSK's DS is confirmed." }),
    "ds-push": list(remoteOrGroup, { doc: "Primaries of the parent zone that are sent the DS by dynamic update." }),
    "cds-cdnskey-publish": option(choice(["none", "delete-dnssec", "rollover", "always", "double-ds"]), {
      default: "rollover",
      doc: "When CDS and CDNSKEY records are in the zone (RFC 7344, RFC 8078).",
    }),
    "cds-digest-type": option(choice(["sha256", "sha384"]), { default: "sha256", doc: "The digest in CDS records." }),
    "dnskey-management": option(choice(["full", "incremental"]), {
      default: "full",
      doc: "Whether DNSKEY, CDS and CDNSKEY records of other signers are removed or kept.",
    }),
    "dnskey-sync": option(reference<DnskeySync>("dnskey-sync"), { doc: "The other signers that must have our keys." }),
    "offline-ksk": option(boolean, {
      default: "off",
      doc: "Takes the signed DNSKEY set from a signer that holds the KSK.",
    }),
    "unsafe-operation": list(
      choice(["none", "no-check-keyset", "no-update-dnskey", "no-update-nsec", "no-update-expired"]),
      {
        doc: "Safeguards and duties of the signer to turn off.",
      },
    ),
  },
});
export type Policy = ValuesOf<typeof policy>;

export const policyOrDefaults = referenceOrDefaults<Policy>("policy");

export const sections = { keystore, submission, "dnskey-sync": dnskeySync, policy };

export const database = {
  "kasp-db": option(path("database.storage"), {
    default: "keys",
    formerly: ["zone.kasp-db", "zone.dnssec-keydir"],
    doc: "The directory of key states.",
  }),
  "kasp-db-max-size": option(size(), {
    formerly: ["template.max-kasp-db-size"],
    noEffect: NO_MAP_SIZE,
    doc: "The LMDB map size of the key states.",
  }),
};

export const zone = {
  "dnssec-signing": option(boolean, {
    default: "off",
    formerly: ["dnssec-enable"],
    doc: "Signs the zone and keeps it signed.",
  }),
  "dnssec-policy": option(policyOrDefaults, {
    default: ALL_DEFAULTS,
    doc: "The policy it is signed by.",
  }),
  "ds-push": list(remoteOrGroup, { unset: "the policy's", doc: "Replaces the policy's `ds-push`." }),
};
