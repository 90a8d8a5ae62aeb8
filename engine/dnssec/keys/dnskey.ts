// The RDATA of DNSKEY and CDNSKEY (RFC 4034 §2.1).

import { concatBytes, readU16 } from "../../bytes.ts";

/** RFC 4034 §2.1.1 and RFC 5011 §3. */
export const KeyFlag = { ZONE: 0x0100, REVOKE: 0x0080, SEP: 0x0001 } as const;
export const DNSKEY_PROTOCOL = 3;
/** RFC 8078 §4, with erratum 5049: these two ask the parent to remove the DS. */
export const DELETE_CDS = Uint8Array.of(0, 0, 0, 0, 0);
export const DELETE_CDNSKEY = Uint8Array.of(0, 0, DNSKEY_PROTOCOL, 0, 0);

export function dnskeyRdata(flags: number, algorithm: number, publicKey: Uint8Array): Uint8Array {
  return concatBytes([Uint8Array.of(flags >> 8, flags, DNSKEY_PROTOCOL, algorithm), publicKey]);
}

export function readDnskey(rdata: Uint8Array): { flags: number; algorithm: number; publicKey: Uint8Array } {
  return { flags: readU16(rdata, 0), algorithm: rdata[3], publicKey: rdata.subarray(4) };
}

/** RFC 4034 Appendix B. */
export function keyTag(dnskey: Uint8Array): number {
  let sum = 0;
  for (let i = 0; i < dnskey.length; i++) sum += i & 1 ? dnskey[i] : dnskey[i] << 8;
  return (sum + (sum >>> 16)) & 0xffff;
}
