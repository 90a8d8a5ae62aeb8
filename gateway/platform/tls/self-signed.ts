import { createPublicKey, type KeyObject, randomBytes, sign, X509Certificate } from "node:crypto";
import { InputError } from "../../../engine/problem.ts";

const Tag = { INTEGER: 2, BITS: 3, NULL: 5, OID: 6, UTF8: 12, UTC_TIME: 23, TIME: 24, SEQUENCE: 48, SET: 49 } as const;
const EXPLICIT_VERSION = 0xa0;
const COMMON_NAME = "550403";

/** By the type of key: RFC 5758 §3.2, RFC 4055 §5 and RFC 8410 §3. */
const SIGNATURES: Record<string, { readonly hash: string | null; readonly identifier: Buffer }> = {
  ec: { hash: "sha256", identifier: oid("2a8648ce3d040302") },
  rsa: { hash: "sha256", identifier: Buffer.concat([oid("2a864886f70d01010b"), der(Tag.NULL)]) },
  ed25519: { hash: null, identifier: oid("2b6570") },
  ed448: { hash: null, identifier: oid("2b6571") },
};

/** A certificate (RFC 5280 §4.1) in PEM form that only carries the key, for peers that pin it. */
export function selfSigned(key: KeyObject, name: string): string {
  const signature = SIGNATURES[key.asymmetricKeyType ?? ""];
  if (signature === undefined) {
    throw new InputError({ cause: `no certificate is made for a ${key.asymmetricKeyType} key`, fix: "set cert-file" });
  }
  const algorithm = der(Tag.SEQUENCE, signature.identifier);
  const subject = der(Tag.SEQUENCE, der(Tag.SET, der(Tag.SEQUENCE, oid(COMMON_NAME), der(Tag.UTF8, name))));
  const body = der(
    Tag.SEQUENCE,
    der(EXPLICIT_VERSION, der(Tag.INTEGER, Buffer.of(2))),
    der(Tag.INTEGER, Buffer.of(1), randomBytes(15)),
    algorithm,
    subject,
    // RFC 5280 §4.1.2.5: this end stands for none.
    der(Tag.SEQUENCE, der(Tag.UTC_TIME, "200101000000Z"), der(Tag.TIME, "99991231235959Z")),
    subject,
    createPublicKey(key).export({ type: "spki", format: "der" }),
  );
  const signed = der(Tag.SEQUENCE, body, algorithm, der(Tag.BITS, Buffer.of(0), sign(signature.hash, body, key)));
  return new X509Certificate(signed).toString();
}

function oid(hex: string): Buffer {
  return der(Tag.OID, Buffer.from(hex, "hex"));
}

function der(tag: number, ...parts: (Buffer | string)[]): Buffer {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.of(tag, ...size), body]);
}
