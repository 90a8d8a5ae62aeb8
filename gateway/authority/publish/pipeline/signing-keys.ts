/** The keys of a pipeline. Each is both KSK and ZSK, and all of them sign everything (RFC 6781 §4.1.3). */

import { createPrivateKey, hash, type KeyObject } from "node:crypto";
import type { Algorithm } from "../../../../engine/dnssec/keys/algorithms.ts";
import { algorithmNamed, sizeRange } from "../../../../engine/dnssec/keys/algorithms.ts";
import {
  DELETE_CDNSKEY,
  DELETE_CDS,
  dnskeyRdata,
  KeyFlag,
  keyTag,
  readDnskey,
} from "../../../../engine/dnssec/keys/dnskey.ts";
import type { ZoneKey } from "../../../../engine/dnssec/signing/rules.ts";
import type { Zone } from "../../../../engine/image/zone.ts";
import type { Name } from "../../../../engine/name.ts";
import { InputError, orRefuse } from "../../../../engine/problem.ts";
import { Type } from "../../../../engine/protocol.ts";
import type { ResourceRecord } from "../../../../engine/record.ts";
import type { Policy } from "../../../../schema/config/options/dnssec.ts";
import { dsRdata } from "../../../zone/dnssec/ds.ts";
import { exportPublicKey, keyIdOf, verifierFor } from "../../../zone/dnssec/public-key.ts";
import { cdsPair } from "../../dnssec/keys/apex-records.ts";
import type { Keyset, SigningKey } from "../../dnssec/keys/keyset.ts";
import { openKeys } from "../../dnssec/signing/zone-keys.ts";

export const KEY_VARIABLE = "SHEETBEND_SIGNING_KEY";

const PRIVATE_PEM = /-----BEGIN ((?:[A-Z]+ )?PRIVATE KEY)-----([^-]*)-----END \1-----/g;
const ALGORITHM_OF_CURVE: Readonly<Record<string, Algorithm["name"] | undefined>> = {
  prime256v1: "ecdsap256sha256",
  secp384r1: "ecdsap384sha384",
  ed25519: "ed25519",
  ed448: "ed448",
};

/** A private key, or for a plan that has none, the DNSKEY that stands in for it. */
export type PipelineKey = KeyObject | Uint8Array;

/** None if the variable is empty. No error repeats any of it. */
export function keysInEnvironment(text = process.env[KEY_VARIABLE] ?? ""): KeyObject[] {
  if (text.trim() === "") return [];
  // A secret store may have turned the line ends into spaces, or into \n.
  const blocks = [...text.replace(/\\[rn]/g, "\n").matchAll(PRIVATE_PEM)];
  const fix = "give whole PEM blocks with no passphrase, as `sheetbend keygen` writes them";
  // Going on without a key that was cut off could take away the one that the DS points at.
  const marks = text.match(/(BEGIN|END) [A-Z ]*PRIVATE/g)?.length;
  if (blocks.length === 0 || marks !== 2 * blocks.length)
    throw new InputError({ cause: `${KEY_VARIABLE} is not a list of private keys`, fix });
  const keys = blocks.map(([, label, body], i) => {
    const pem = `-----BEGIN ${label}-----\n${body.replace(/\s/g, "")}\n-----END ${label}-----\n`;
    return orRefuse(() => createPrivateKey(pem), { cause: `key ${i + 1} of ${KEY_VARIABLE} cannot be read`, fix });
  });
  return keys.filter((key, i) => keys.findIndex((other) => other.equals(key)) === i);
}

export function dnskeyFor(key: PipelineKey, policy: Policy): Uint8Array {
  if (key instanceof Uint8Array) return key;
  const algorithm = algorithmOf(key, policy);
  return dnskeyRdata(KeyFlag.ZONE | KeyFlag.SEP, algorithm.number, exportPublicKey(algorithm, key));
}

/** The key's kind decides. Only among RSA's algorithms does the policy choose. */
function algorithmOf({ asymmetricKeyType: type, asymmetricKeyDetails: details }: KeyObject, policy: Policy): Algorithm {
  const wanted = algorithmNamed(policy.algorithm);
  const [least, most] = sizeRange(algorithmNamed("rsasha256"));
  const bits = details?.modulusLength ?? 0;
  if (type === "rsa" && bits >= least && bits <= most)
    return wanted.family === "rsa" ? wanted : algorithmNamed("rsasha256");
  const kind = details?.namedCurve ?? type ?? "unknown";
  const name = ALGORITHM_OF_CURVE[kind];
  if (name) return algorithmNamed(name);
  throw new InputError({
    cause: `${KEY_VARIABLE} has a key of the kind ${kind}${bits ? ` with ${bits} bits` : ""}, which DNSSEC cannot use`,
    fix: `use P-256, P-384, Ed25519, Ed448, or RSA of ${least} to ${most} bits`,
  });
}

export function keysetOf(zone: Zone, previous: Zone | undefined, keys: readonly PipelineKey[], policy: Policy): Keyset {
  const { origin: owner } = zone;
  const dnskeys = keys.map((key) => dnskeyFor(key, policy));
  const ttl = policy["dnskey-ttl"] ?? zone.soaRecord.ttl;
  const signing = keys.flatMap((key, i): SigningKey[] => {
    if (key instanceof Uint8Array) return [];
    const identity = { id: keyIdOf(key), tag: keyTag(dnskeys[i]), algorithm: readDnskey(dnskeys[i]).algorithm };
    const use = { signsKeys: true, signsZone: true, reproducible: policy["reproducible-signing"] };
    return [{ ...identity, ...use, dnskey: dnskeys[i], secret: { backend: "pem", key } }];
  });
  return {
    records: [...dnskeys.map((rdata) => ({ owner, type: Type.DNSKEY, ttl, rdata })), ...cdsOf(owner, dnskeys, policy)],
    ownRdatas: [],
    offlineSignatures: undefined,
    keys: signing,
    salt: saltOf(zone, previous, policy),
  };
}

function cdsOf(owner: Name, dnskeys: readonly Uint8Array[], policy: Policy): ResourceRecord[] {
  const mode = policy["cds-cdnskey-publish"];
  if (mode === "delete-dnssec") return cdsPair(owner, DELETE_CDS, DELETE_CDNSKEY);
  if (mode === "none" || (mode === "rollover" && dnskeys.length === 1)) return [];
  return dnskeys.flatMap((dnskey) => cdsPair(owner, dsRdata(owner, dnskey, policy["cds-digest-type"]), dnskey));
}

/** The edge's stays, since a new one gains nothing (RFC 9276 §3.1). A first one is the same for plan and publish. */
function saltOf({ origin }: Zone, previous: Zone | undefined, policy: Policy): Uint8Array {
  const length = policy.nsec3 ? policy["nsec3-salt-length"] : 0;
  // RFC 5155 §4.2: the salt follows five bytes.
  const salt = previous?.rrset(origin, Type.NSEC3PARAM)?.rdatas[0].slice(5);
  return salt?.length === length ? salt : Buffer.alloc(length, hash("sha512", origin, "buffer"));
}

/** With a DNSKEY alone it can tell which signatures hold, and makes blank ones for the rest. */
export async function zoneKeysOf(keys: readonly PipelineKey[], keyset: Keyset): Promise<ZoneKey[]> {
  const standIns = keys.filter((key) => key instanceof Uint8Array);
  return [
    ...(await openKeys(keyset.keys)),
    ...standIns.map((dnskey) => ({
      ...{ algorithm: readDnskey(dnskey).algorithm, keyTag: keyTag(dnskey), ksk: true, zsk: true, trusted: false },
      sign: () => new Uint8Array(64),
      verify: verifierFor(dnskey) ?? (() => false),
    })),
  ];
}
