import { type KeyObject, sign } from "node:crypto";
import { algorithmNumbered } from "../../../../engine/dnssec/keys/algorithms.ts";
import type { SigningKey } from "./keyset.ts";

/** Returns the signature field of an RRSIG. The caller may overwrite `data` afterwards. */
type Sign = (data: Uint8Array) => Uint8Array;

/** Works in any thread. Open a key once, and sign many times. */
export async function openSigner(key: Pick<SigningKey, "algorithm" | "reproducible" | "secret">): Promise<Sign> {
  const algorithm = algorithmNumbered(key.algorithm);
  const { secret } = key;
  if (secret.backend === "pkcs11") {
    const { tokenSigner } = await import("./keystore/pkcs11/token-keys.ts");
    return tokenSigner(secret, algorithm);
  }
  if (key.reproducible && algorithm.family === "ecdsa") return reproducibleSigner(algorithm.curve, secret.key);
  // RFC 6605 §4: r and s side by side, not in DER.
  const input = { key: secret.key, dsaEncoding: "ieee-p1363" } as const;
  return (data) => sign(algorithm.hash, data, input);
}

/** RFC 6979, which node:crypto does not offer. */
async function reproducibleSigner(curveName: "P-256" | "P-384", key: KeyObject): Promise<Sign> {
  const { p256, p384 } = await import("@noble/curves/nist.js");
  const curve = curveName === "P-256" ? p256 : p384;
  const scalar = Buffer.from(key.export({ format: "jwk" }).d ?? "", "base64url");
  return (data) => curve.sign(data, scalar, { prehash: true, lowS: false, extraEntropy: false });
}
