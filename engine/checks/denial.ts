import { equalBytes, readU16 } from "../bytes.ts";
import { bitmapAt, hashedName, hashOfOwner, memberAfter, memberBefore, readNsec3 } from "../dnssec/chain.ts";
import { isInsecureDelegation, setOf } from "../dnssec/rrsets.ts";
import type { ZoneNode } from "../image/node-tree.ts";
import type { Zone } from "../image/zone.ts";
import { equalNames, formatName, type Name, nameAt } from "../name.ts";
import { Type } from "../protocol.ts";
import { typesInBitmap } from "../records/fields/type-lists.ts";
import { typeName } from "../records/types.ts";
import { type Finding, finding } from "./finding.ts";
import { SIGN_AGAIN } from "./signatures.ts";

/** RFC 5155 §10.3 allows no more even with the largest keys, and each costs a hash for every name. */
const MAX_ITERATIONS = 2500;

export const belongsInNsecChain = (node: ZoneNode): boolean => !node.occluded && node.rrsets.length > 0;

/** Checks the NSEC or NSEC3 chain, a node at a time. */
export class DenialCheck {
  /** Those of the zone's NSEC3PARAM. Undefined for a zone with NSEC. */
  readonly parameters: Uint8Array | undefined;
  readonly #zone: Zone;

  constructor(zone: Zone) {
    this.#zone = zone;
    this.parameters = zone.rrset(zone.origin, Type.NSEC3PARAM)?.rdatas[0].slice().fill(0, 1, 2);
  }

  /** Whether the name has the record that it needs. */
  faultAtName(node: ZoneNode): Finding | undefined {
    if (node.occluded) return undefined;
    if (this.parameters !== undefined) return this.#nsec3Fault(node, this.parameters);
    return belongsInNsecChain(node) ? this.#nsecFault(node) : undefined;
  }

  /** Whether an NSEC3 record leads to the next. Records of another chain, as in a change of salt, are passed over. */
  faultAtHash(node: ZoneNode): Finding | undefined {
    const rdata = this.nsec3Of(node);
    const next = rdata && memberAfter(this.#zone.hashed, node.name, this.isInNsec3Chain);
    if (!rdata || !next || equalBytes(readNsec3(rdata).nextHash, hashOfOwner(next.name))) return undefined;
    return finding(node.name, Type.NSEC3, `has an NSEC3 that does not lead to ${formatName(next.name)}`, SIGN_AGAIN);
  }

  nsec3Of(node: ZoneNode | undefined): Uint8Array | undefined {
    const { parameters } = this;
    return parameters && setOf(node, Type.NSEC3)?.rdatas.find((it) => equalBytes(readNsec3(it).parameters, parameters));
  }

  readonly isInNsec3Chain = (node: ZoneNode): boolean => this.nsec3Of(node) !== undefined;

  /** The node whose NSEC3 matches or covers the hashed name. */
  coverOf(owner: Name): ZoneNode | undefined {
    const { hashed } = this.#zone;
    const match = hashed.get(owner);
    return match && this.isInNsec3Chain(match) ? match : memberBefore(hashed, owner, this.isInNsec3Chain);
  }

  #nsecFault(node: ZoneNode): Finding | undefined {
    const rdatas = setOf(node, Type.NSEC)?.rdatas ?? [];
    if (rdatas.length !== 1) {
      const predicate = rdatas.length === 0 ? "has no NSEC record" : `has ${rdatas.length} NSEC records`;
      return finding(node.name, undefined, predicate, SIGN_AGAIN);
    }
    const given = nameAt(rdatas[0], 0);
    const next = memberAfter(this.#zone.names, node.name, belongsInNsecChain)?.name ?? node.name;
    if (equalNames(given, next)) return bitmapFault(node, rdatas[0].subarray(given.length), "nsec");
    // A name without its NSEC is the fault to report, not the link that passes it by.
    const skipped = this.#zone.names.get(next);
    if (skipped && !setOf(skipped, Type.NSEC)) return this.#nsecFault(skipped);
    const predicate = `has an NSEC that leads to ${formatName(given)} instead of ${formatName(next)}`;
    return finding(node.name, Type.NSEC, predicate, SIGN_AGAIN);
  }

  #nsec3Fault(node: ZoneNode, parameters: Uint8Array): Finding | undefined {
    const zone = this.#zone;
    const iterations = readU16(parameters, 2);
    if (iterations > MAX_ITERATIONS) {
      const predicate = `has an NSEC3PARAM with ${iterations} iterations, more than ${MAX_ITERATIONS}`;
      return finding(zone.origin, Type.NSEC3PARAM, predicate, "sign the zone again with 0 (RFC 9276 §3.1)");
    }
    const owner = hashedName(parameters, node.name, zone);
    const match = zone.hashed.get(owner);
    const own = this.nsec3Of(match);
    if (own !== undefined) return bitmapFault(node, readNsec3(own).bitmap, "nsec3");
    if (setOf(match, Type.NSEC3)) {
      const predicate = `has an NSEC3PARAM whose parameters are not those of the NSEC3 for ${formatName(node.name)}`;
      return finding(zone.origin, Type.NSEC3PARAM, predicate, SIGN_AGAIN);
    }
    const cover = this.#mayOptOut(node) ? this.coverOf(owner) : undefined;
    const covering = this.nsec3Of(cover);
    if (!cover || !covering) return finding(node.name, undefined, "has no NSEC3 record", SIGN_AGAIN);
    if (readNsec3(covering).optOut) return undefined;
    const predicate = `has an NSEC3 without opt-out, but passes over ${formatName(node.name)}`;
    return finding(cover.name, Type.NSEC3, predicate, SIGN_AGAIN);
  }

  /** RFC 5155 §7.1: an unsigned delegation, or an empty non-terminal above nothing that has an NSEC3. */
  #mayOptOut(node: ZoneNode): boolean {
    if (node.rrsets.length > 0) return isInsecureDelegation(node);
    const { parameters } = this;
    const zone = this.#zone;
    const hasNsec3 = ({ name }: ZoneNode): boolean =>
      parameters !== undefined && this.nsec3Of(zone.hashed.get(hashedName(parameters, name, zone))) !== undefined;
    return zone.names
      .subtree(node.name)
      .every(
        (below) => below.occluded || below.rrsets.length === 0 || (isInsecureDelegation(below) && !hasNsec3(below)),
      );
  }
}

function bitmapFault(node: ZoneNode, given: Uint8Array, denial: "nsec" | "nsec3"): Finding | undefined {
  const data = denial === "nsec" ? node.rrsets.filter(({ type }) => type !== Type.NSEC) : node.rrsets;
  const expected = bitmapAt(node, data, denial);
  if (equalBytes(given, expected)) return undefined;
  const list = (bitmap: Uint8Array): string => typesInBitmap(bitmap, 0).map(typeName).join(" ") || "nothing";
  const predicate = `has an ${denial.toUpperCase()} that lists ${list(given)} instead of ${list(expected)}`;
  return finding(node.name, denial === "nsec" ? Type.NSEC : undefined, predicate, SIGN_AGAIN);
}
