import { findSignatures } from "../image/node.ts";
import type { Zone } from "../image/zone.ts";
import { Type } from "../protocol.ts";

/** How a zone version is signed, with the NSEC3 entries that nearly every denial needs, 0 until first used. */
export interface Signing {
  /** The NSEC3PARAM in use, or undefined for NSEC. */
  readonly nsec3: Uint8Array | undefined;
  apexProof: number;
  apexWildcardProof: number;
}

const NSEC3_SHA1 = 1;
const known = new WeakMap<Zone, Signing | null>();

/** Null for a zone that is not signed. */
export function signingOf(zone: Zone): Signing | null {
  let signing = known.get(zone);
  if (signing === undefined) {
    signing = inspect(zone);
    known.set(zone, signing);
  }
  return signing;
}

function inspect(zone: Zone): Signing | null {
  if (findSignatures(zone.arena, zone.layout.apex, Type.SOA) === 0) return null;
  // RFC 5155 §4.1.2: an NSEC3PARAM with any flag set is ignored.
  const parameters = zone
    .rrset(zone.origin, Type.NSEC3PARAM)
    ?.rdatas.find(([hash, flags]) => hash === NSEC3_SHA1 && flags === 0);
  return { nsec3: zone.layout.hashedTop === 0 ? undefined : parameters, apexProof: 0, apexWildcardProof: 0 };
}
