import { hash } from "node:crypto";
import { concatBytes, equalBytes } from "../../../engine/bytes.ts";
import { keyTag, readDnskey } from "../../../engine/dnssec/keys/dnskey.ts";
import { lowerName, type Name } from "../../../engine/name.ts";

/** RFC 4034 §5.1.3, RFC 4509 and RFC 6605. */
const DIGEST_TYPES = { sha1: 1, sha256: 2, sha384: 4 } as const;
type Digest = keyof typeof DIGEST_TYPES;
export const DIGESTS = Object.keys(DIGEST_TYPES) as Digest[];

/** The RDATA of the DS or CDS for a key (RFC 4034 §5.1.4). */
export function dsRdata(owner: Name, dnskey: Uint8Array, digest: Digest): Uint8Array {
  const tag = keyTag(dnskey);
  return concatBytes([
    Uint8Array.of(tag >> 8, tag, readDnskey(dnskey).algorithm, DIGEST_TYPES[digest]),
    hash(digest, concatBytes([lowerName(owner), dnskey]), "buffer"),
  ]);
}

/** False also for a digest type that we do not know. */
export function dsMatches(ds: Uint8Array, owner: Name, dnskey: Uint8Array): boolean {
  const digest = DIGESTS.find((name) => DIGEST_TYPES[name] === ds[3]);
  return digest !== undefined && equalBytes(ds, dsRdata(owner, dnskey, digest));
}
