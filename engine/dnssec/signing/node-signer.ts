import { concatBytes } from "../../bytes.ts";
import type { ZoneNode } from "../../image/node-tree.ts";
import { idOf, type Zone } from "../../image/zone.ts";
import type { Name } from "../../name.ts";
import { Type } from "../../protocol.ts";
import type { RRset } from "../../record.ts";
import { bitmapAt, memberAfter } from "../chain.ts";
import { isAuthoritative, isInsecureDelegation, setOf } from "../rrsets.ts";
import type { SigningRules, ZoneKey } from "./rules.ts";
import { Signatures, type Sources } from "./signatures.ts";

/** The apex sets that hold the serial, and so are signed only once that is settled. */
const SEALED_TYPES: readonly number[] = [Type.SOA, Type.ZONEMD];

/**
 * Says what each name of a zone holds once it is signed. That follows from the zone's data and the rules alone,
 * whatever DNSSEC records are there now, so signing a change and signing a whole zone cannot come to differ.
 */
export class NodeSigner {
  readonly zone: Zone;
  readonly previous: Zone | undefined;
  readonly rules: SigningRules;
  readonly signatures: Signatures;

  /** Good signatures are taken over from `zone` itself and from `previous`. */
  constructor(zone: Zone, previous: Zone | undefined, rules: SigningRules, keys: readonly ZoneKey[]) {
    this.zone = zone;
    this.previous = previous;
    this.rules = rules;
    this.signatures = new Signatures(zone.origin, rules, keys);
  }

  /** Whether the name has data at or below it. One that only has stale DNSSEC records goes away. */
  exists(node: ZoneNode): boolean {
    return this.#hasData(node) || this.zone.names.subtree(node.name).some((below) => this.#hasData(below));
  }

  readonly hasNsec = (node: ZoneNode): boolean =>
    this.rules.denial.kind === "nsec" && !node.occluded && this.#hasData(node);

  /**
   * The bitmap of the name's NSEC3, or undefined if it has none. With opt-out, an empty non-terminal above nothing
   * but unsigned delegations may go without (RFC 5155 §7.1). It gets one: finding out would take a walk over them.
   */
  nsec3Bitmap(node: ZoneNode): Uint8Array | undefined {
    const { denial } = this.rules;
    if (denial.kind !== "nsec3" || node.occluded || (denial.optOut && isInsecureDelegation(node))) return undefined;
    return this.exists(node) ? bitmapAt(node, this.#dataOf(node), "nsec3") : undefined;
  }

  /** The node's sets with NSEC and signatures, in the image's order. `next` saves looking for the next NSEC owner. */
  setsAt(node: ZoneNode, next?: Name): RRset[] {
    const { name } = node;
    const data = this.#dataOf(node);
    if (this.hasNsec(node)) {
      const nextName = next ?? memberAfter(this.zone.names, name, this.hasNsec)?.name ?? name;
      const rdata = concatBytes([nextName, bitmapAt(node, data, "nsec")]);
      data.push({ type: Type.NSEC, ttl: this.rules.denialTtl, rdatas: [rdata] });
    }
    const sources = { name, own: node, previous: this.previous?.names.get(name) };
    const signatures = data.map((rrset) => {
      if (!isAuthoritative(node, rrset.type)) return undefined;
      const isSealed = name.length === this.zone.origin.length && SEALED_TYPES.includes(rrset.type);
      return isSealed ? this.#untilSealed(rrset, sources) : this.signatures.over(rrset, sources);
    });
    return [...data, ...signatures.filter((rrset) => rrset !== undefined)].sort((a, b) => idOf(a) - idOf(b));
  }

  /** The sets of a node of the NSEC3 tree that is to have this NSEC3 set. */
  hashedSetsAt(name: Name, nsec3: RRset | undefined): RRset[] {
    if (nsec3 === undefined) return [];
    const sources = { name, own: this.zone.hashed.get(name), previous: this.previous?.hashed.get(name) };
    const signatures = this.signatures.over(nsec3, sources);
    return signatures === undefined ? [nsec3] : [signatures, nsec3];
  }

  /** The previous version's signatures stay for now, so that a version that differs only in its serial shows as such. */
  #untilSealed(rrset: RRset, sources: Sources): RRset | undefined {
    const earlier = setOf(sources.previous, rrset.type);
    return this.signatures.kept(earlier ?? rrset, earlier ? { ...sources, own: undefined } : sources);
  }

  #isData({ type }: RRset): boolean {
    return type !== Type.RRSIG && (type !== Type.NSEC || this.rules.denial.kind === "untouched");
  }

  #hasData({ rrsets }: ZoneNode): boolean {
    return rrsets.some((rrset) => this.#isData(rrset));
  }

  #dataOf({ name, rrsets }: ZoneNode): RRset[] {
    const data = rrsets.filter((rrset) => this.#isData(rrset));
    if (name.length > this.zone.origin.length) return data;
    const { apex } = this.rules;
    return [...data.filter(({ type }) => !apex.has(type)), ...apex.values().filter((rrset) => rrset !== undefined)];
  }
}
