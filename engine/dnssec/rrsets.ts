import { equalBytes, readU16 } from "../bytes.ts";
import type { ZoneNode } from "../image/node-tree.ts";
import { Type } from "../protocol.ts";
import type { RRset } from "../record.ts";

// What DNSSEC asks about the sets at one name.

/** The apex sets that a KSK signs (RFC 7344 §4.1). */
export const KEY_TYPES: readonly number[] = [Type.DNSKEY, Type.CDS, Type.CDNSKEY];
/** A signer makes these from the other records. */
export const PROOF_TYPES: readonly number[] = [Type.RRSIG, Type.NSEC, Type.NSEC3];
/** What a signer keeps at the apex. */
export const SIGNER_APEX_TYPES: readonly number[] = [...KEY_TYPES, Type.NSEC3PARAM];
export const SIGNER_TYPES: readonly number[] = [...PROOF_TYPES, ...SIGNER_APEX_TYPES];

export function setOf(node: Pick<ZoneNode, "rrsets"> | undefined, type: number): RRset | undefined {
  return node?.rrsets.find((rrset) => rrset.type === type);
}

export function signaturesOf(node: ZoneNode | undefined, covered: number): readonly Uint8Array[] {
  const covers = ({ type, rdatas }: RRset): boolean => type === Type.RRSIG && readU16(rdatas[0], 0) === covered;
  return node?.rrsets.find(covers)?.rdatas ?? [];
}

/** RFC 4035 §2.2: glue, and the NS set of a delegation, belong to the child and are not signed. */
export function isAuthoritative({ delegation, occluded }: ZoneNode, type: number): boolean {
  return !occluded && (!delegation || type === Type.DS || type === Type.NSEC);
}

export function isInsecureDelegation(node: ZoneNode): boolean {
  return node.delegation && setOf(node, Type.DS) === undefined;
}

export function equalSets(a: RRset | undefined, b: RRset | undefined): boolean {
  if (a === undefined || b === undefined) return a === b;
  return (
    a.type === b.type &&
    a.ttl === b.ttl &&
    a.rdatas.length === b.rdatas.length &&
    a.rdatas.every((rdata, i) => equalBytes(rdata, b.rdatas[i]))
  );
}
