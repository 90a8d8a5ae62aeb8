// BIND's pair of key files: Kzone.+alg+tag.key with the DNSKEY, and .private with lines of "Name: value".

import { createPrivateKey, createPublicKey, type KeyObject, sign, verify } from "node:crypto";
import { algorithmNumbered } from "../../../engine/dnssec/keys/algorithms.ts";
import { readDnskey } from "../../../engine/dnssec/keys/dnskey.ts";
import type { Timers } from "../../../engine/dnssec/keys/key.ts";
import { canonicalText, equalNames, type Name } from "../../../engine/name.ts";
import { InputError, unlessInvalid } from "../../../engine/problem.ts";
import { Type } from "../../../engine/protocol.ts";
import { parseRecords } from "../../../engine/zonefile/reader.ts";
import { readKeyText } from "../../authority/dnssec/keys/key-text.ts";
import { parseTime } from "../../authority/dnssec/keys/times.ts";
import { publicJwk } from "../../zone/dnssec/public-key.ts";

const RSA_FIELDS = {
  d: "privateexponent",
  p: "prime1",
  q: "prime2",
  dp: "exponent1",
  dq: "exponent2",
  qi: "coefficient",
};
const TIMER_FIELDS = {
  created: "created",
  publish: "publish",
  active: "activate",
  retire: "inactive",
  revoke: "revoke",
  remove: "delete",
};

/** `path` is that of either file, or of both without the ending. */
export function bindPaths(path: string): { publicPath: string; privatePath: string } {
  const stem = path.replace(/\.(key|private)$/, "");
  return { publicPath: `${stem}.key`, privatePath: `${stem}.private` };
}

export function readBindDnskey(path: string, origin: Name): Uint8Array {
  const text = readKeyText(path);
  // The reader's error would quote the text, which may be a private key's.
  const records = unlessInvalid(() => parseRecords(`$TTL 0\n${text}`, origin)) ?? [];
  const found = records.filter(({ type }) => type === Type.DNSKEY);
  if (found.length === 1 && equalNames(found[0].owner, origin)) return found[0].rdata;
  throw new InputError({
    cause: `${path} does not hold one DNSKEY of ${canonicalText(origin)}`,
    fix: "name a .key file of this zone",
  });
}

export function readBindSecret(path: string, dnskey: Uint8Array, now: number): { key: KeyObject; timers: Timers } {
  const lines = readKeyText(path).matchAll(/^([\w-]+):[ \t]*(\S+)/gm);
  const fields = new Map(lines.map(([, name, value]) => [name.toLowerCase(), value]));
  const key = privateKeyOf(fields, dnskey);
  if (!key) {
    throw new InputError({ cause: `${path} does not hold the DNSKEY's private key`, fix: "put the right file there" });
  }
  const timers = Object.entries(TIMER_FIELDS).flatMap(([timer, name]) => {
    const text = fields.get(name);
    return text === undefined ? [] : [[timer, parseTime(text, now)]];
  });
  // BIND uses a key that has no dates at all.
  return { key, timers: timers.length > 0 ? Object.fromEntries(timers) : { created: now, publish: now, active: now } };
}

function privateKeyOf(fields: ReadonlyMap<string, string>, dnskey: Uint8Array): KeyObject | undefined {
  const { algorithm: number, publicKey } = readDnskey(dnskey);
  const algorithm = algorithmNumbered(number);
  const secrets = Object.entries(algorithm.family === "rsa" ? RSA_FIELDS : { d: "privatekey" }).map(([part, name]) => [
    part,
    Buffer.from(fields.get(name) ?? "", "base64").toString("base64url"),
  ]);
  try {
    const open = publicJwk(algorithm, publicKey);
    const key = createPrivateKey({ format: "jwk", key: { ...open, ...Object.fromEntries(secrets) } });
    const signature = sign(algorithm.hash, dnskey, key);
    return verify(algorithm.hash, dnskey, createPublicKey({ format: "jwk", key: open }), signature) ? key : undefined;
  } catch {
    return undefined;
  }
}
