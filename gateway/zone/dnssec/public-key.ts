// Public keys between their DNSKEY form and node:crypto's.

import { createPublicKey, hash, type JsonWebKey, type KeyObject, verify } from "node:crypto";
import { concatBytes, readU16 } from "../../../engine/bytes.ts";
import { type Algorithm, findAlgorithm } from "../../../engine/dnssec/keys/algorithms.ts";
import { readDnskey } from "../../../engine/dnssec/keys/dnskey.ts";
import type { Verify } from "../../../engine/dnssec/rrsig.ts";
import { InputError, unlessThrown } from "../../../engine/problem.ts";

/** Checks signatures by a DNSKEY. Undefined when its algorithm is unknown or it holds no usable key. */
export function verifierFor(dnskey: Uint8Array): Verify | undefined {
  const { algorithm: number, publicKey } = readDnskey(dnskey);
  const algorithm = findAlgorithm(number);
  const key = algorithm && importPublicKey(algorithm, publicKey);
  if (!algorithm || !key) return undefined;
  const input = { key, dsaEncoding: "ieee-p1363" } as const;
  return (data, signature) => unlessThrown(() => verify(algorithm.hash, data, input, signature)) ?? false;
}

function importPublicKey(algorithm: Algorithm, publicKey: Uint8Array): KeyObject | undefined {
  return unlessThrown(() => createPublicKey({ format: "jwk", key: publicJwk(algorithm, publicKey) }));
}

export function publicJwk(algorithm: Algorithm, bytes: Uint8Array): JsonWebKey {
  const part = (start: number, end?: number): string => Buffer.from(bytes.subarray(start, end)).toString("base64url");
  if (algorithm.family === "eddsa") return { kty: "OKP", crv: algorithm.curve, x: part(0) };
  if (algorithm.family === "ecdsa") {
    return { kty: "EC", crv: algorithm.curve, x: part(0, algorithm.bits / 8), y: part(algorithm.bits / 8) };
  }
  // RFC 3110 §2: the exponent's length takes one byte or, after a zero, two.
  const [start, length] = bytes[0] === 0 ? [3, readU16(bytes, 1)] : [1, bytes[0]];
  return { kty: "RSA", e: part(start, start + length), n: part(start + length) };
}

/** The public key field of the DNSKEY for a private or public key. */
export function exportPublicKey(algorithm: Algorithm, key: KeyObject): Uint8Array {
  const jwk = ["rsa", "ec", "ed25519", "ed448"].includes(key.asymmetricKeyType ?? "") ? toJwk(key) : {};
  const part = (text = ""): Uint8Array => Buffer.from(text, "base64url");
  if (algorithm.family === "rsa" && jwk.kty === "RSA") return rsaPublicKey(part(jwk.e), part(jwk.n));
  if (algorithm.family !== "rsa" && jwk.crv === algorithm.curve) return concatBytes([part(jwk.x), part(jwk.y)]);
  throw new InputError({
    cause: `the key is of the kind ${jwk.crv ?? key.asymmetricKeyType}, which ${algorithm.name} cannot use`,
    fix: "name the key's own algorithm",
  });
}

/** Curves that DNSSEC does not use may have no JWK form. */
function toJwk(key: KeyObject): JsonWebKey {
  return unlessThrown(() => key.export({ format: "jwk" })) ?? {};
}

export function rsaPublicKey(exponent: Uint8Array, modulus: Uint8Array): Uint8Array {
  const { length } = exponent;
  return concatBytes([Uint8Array.from(length < 256 ? [length] : [0, length >> 8, length]), exponent, modulus]);
}

export function keyBits(dnskey: Uint8Array): number {
  const { algorithm: number, publicKey } = readDnskey(dnskey);
  const algorithm = findAlgorithm(number);
  if (algorithm?.family !== "rsa") return algorithm?.bits ?? 0;
  return importPublicKey(algorithm, publicKey)?.asymmetricKeyDetails?.modulusLength ?? 0;
}

/** The name that Knot gives a key and its file: the SHA-1 of its SubjectPublicKeyInfo. */
export function keyIdOf(key: KeyObject): string {
  return hash("sha1", (key.type === "public" ? key : createPublicKey(key)).export({ type: "spki", format: "der" }));
}
