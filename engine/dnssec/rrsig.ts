import { readU16, readU32, writeU16, writeU32 } from "../bytes.ts";
import { isWildcard, type Name, nameAt } from "../name.ts";
import { Class } from "../protocol.ts";
import type { RRset } from "../record.ts";

const SIGNER_AT = 18;
const RECORD_FIELDS_BYTES = 10;

/** RFC 4034 §3.1, without the signature. Times are Unix seconds. */
interface RrsigFields {
  readonly algorithm: number;
  readonly labels: number;
  readonly originalTtl: number;
  readonly expiration: number;
  readonly inception: number;
  readonly keyTag: number;
  readonly signer: Name;
}

export type Verify = (data: Uint8Array, signature: Uint8Array) => boolean;

/** RFC 4034 §3.1.5: the times wrap, and stand for the moment nearest to `now`. */
export function readRrsig(rdata: Uint8Array, now: number): RrsigFields {
  return {
    algorithm: rdata[2],
    labels: rdata[3],
    originalTtl: readU32(rdata, 4),
    expiration: now + ((readU32(rdata, 8) - now) | 0),
    inception: now + ((readU32(rdata, 12) - now) | 0),
    keyTag: readU16(rdata, 16),
    signer: nameAt(rdata, SIGNER_AT),
  };
}

/** RFC 4034 §3.1.3: neither the root nor a leading asterisk counts. */
export function signedLabels(owner: Name): number {
  let labels = isWildcard(owner) ? -1 : 0;
  for (let at = 0; owner[at] > 0; at += owner[at] + 1) labels++;
  return labels;
}

export function makeRrsig(
  owner: Name,
  rrset: RRset,
  fields: Omit<RrsigFields, "labels" | "originalTtl">,
  sign: (data: Uint8Array) => Uint8Array,
): Uint8Array {
  const headLength = SIGNER_AT + fields.signer.length;
  const data = withRecordsAt(headLength, owner, rrset);
  writeU16(data, 0, rrset.type);
  data[2] = fields.algorithm;
  data[3] = signedLabels(owner);
  writeU32(data, 4, rrset.ttl);
  writeU32(data, 8, fields.expiration);
  writeU32(data, 12, fields.inception);
  writeU16(data, 16, fields.keyTag);
  data.set(fields.signer, SIGNER_AT);
  const signature = sign(data);
  const rdata = new Uint8Array(headLength + signature.length);
  for (let i = 0; i < headLength; i++) rdata[i] = data[i];
  rdata.set(signature, headLength);
  return rdata;
}

/** Whether the signature is right for the set. The caller looks at the other fields. */
export function verifyRrsig(owner: Name, rrset: RRset, rdata: Uint8Array, verify: Verify): boolean {
  const headLength = SIGNER_AT + nameAt(rdata, SIGNER_AT).length;
  const data = withRecordsAt(headLength, owner, rrset);
  data.set(rdata.subarray(0, headLength));
  return verify(data, rdata.slice(headLength));
}

/** RFC 4034 §6: `start` free bytes, then the set in canonical form. The image holds owner and RDATA in that form. */
export function withRecordsAt(start: number, owner: Name, { type, ttl, rdatas }: RRset): Uint8Array {
  const overhead = owner.length + RECORD_FIELDS_BYTES;
  const data = new Uint8Array(rdatas.reduce((size, rdata) => size + overhead + rdata.length, start));
  let at = start;
  for (const rdata of rdatas) {
    data.set(owner, at);
    at += overhead;
    writeU16(data, at - 10, type);
    writeU16(data, at - 8, Class.IN);
    writeU32(data, at - 6, ttl);
    writeU16(data, at - 2, rdata.length);
    data.set(rdata, at);
    at += rdata.length;
  }
  return data;
}
