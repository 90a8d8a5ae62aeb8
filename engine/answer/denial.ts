import { HASH_LABEL_LENGTH, nsec3Hash, writeHashLabel } from "../dnssec/nsec3-hash.ts";
import { MAX_KEY_LENGTH } from "../image/key.ts";
import { findSet, flagsOf, NodeFlag, setCount } from "../image/node.ts";
import { compareEntry } from "../image/page.ts";
import { entryBefore, floorEntry, lastEntry } from "../image/tree.ts";
import type { Zone } from "../image/zone.ts";
import { MAX_NAME_LENGTH } from "../name.ts";
import { Type } from "../protocol.ts";
import { type Match, MatchKind } from "./match.ts";
import type { SetWriter } from "./sets.ts";
import type { Signing } from "./signing.ts";

const HASH_KEY_LENGTH = HASH_LABEL_LENGTH + 1;

/** Puts the NSEC or NSEC3 records that prove what a signed zone does not have. */
export class DenialWriter {
  readonly #sets: SetWriter;
  /** One record often proves two things, and goes in once. */
  readonly #written = new Int32Array(32);
  #writtenCount = 0;
  readonly #key = new Uint8Array(MAX_KEY_LENGTH);
  readonly #hashKey = new Uint8Array(HASH_KEY_LENGTH);
  readonly #wildcard = new Uint8Array(MAX_NAME_LENGTH + 2);

  constructor(sets: SetWriter) {
    this.#sets = sets;
  }

  reset(): void {
    this.#writtenCount = 0;
  }

  /** RFC 4035 §3.1.3.2, RFC 5155 §7.2.2: neither the name nor a wildcard for it exists. */
  noName(zone: Zone, signing: Signing, match: Match): void {
    if (signing.nsec3 === undefined) {
      this.#putNsec(zone, match.key.bytes, match.key.length);
      this.#putNsec(zone, match.wildcardKey, match.wildcardKeyLength);
      return;
    }
    const encloser = this.#putProvableEncloser(zone, signing, signing.nsec3, match, match.depth);
    if (encloser === 0) signing.apexWildcardProof ||= this.#wildcardNsec3(zone, signing.nsec3, match, 0);
    const proof =
      encloser === 0 ? signing.apexWildcardProof : this.#wildcardNsec3(zone, signing.nsec3, match, encloser);
    this.#put(zone, proof, Type.NSEC3);
  }

  /** RFC 4035 §3.1.3.1, §3.1.3.4, §3.1.4, RFC 5155 §7.2.3 to §7.2.5, §7.2.7: the node lacks the type. */
  noData(zone: Zone, signing: Signing, match: Match): void {
    const isWildcard = match.kind === MatchKind.WILDCARD;
    if (signing.nsec3 === undefined) {
      if (isWildcard) this.#putNsec(zone, match.wildcardKey, match.wildcardKeyLength);
      else this.#putNsec(zone, match.key.bytes, match.key.lengthAt[match.depth]);
    } else if (isWildcard) {
      this.#put(zone, this.#nsec3Of(zone, signing.nsec3, match.name, match.ancestorAt(match.depth)), Type.NSEC3);
      this.#put(zone, this.#wildcardNsec3(zone, signing.nsec3, match, match.depth), Type.NSEC3);
    } else {
      const own = this.#nsec3Of(zone, signing.nsec3, match.name, match.ancestorAt(match.depth));
      if (this.#isExact(zone, own) || match.depth === 0) this.#put(zone, own, Type.NSEC3);
      else this.#putProvableEncloser(zone, signing, signing.nsec3, match, match.depth - 1);
    }
  }

  /** RFC 4035 §3.1.3.3, RFC 5155 §7.2.6: a wildcard answered because nothing closer exists. */
  noCloserMatch(zone: Zone, signing: Signing, match: Match): void {
    if (signing.nsec3 === undefined) this.#putNsec(zone, match.key.bytes, match.key.length);
    else this.#put(zone, this.#nsec3Of(zone, signing.nsec3, match.name, match.ancestorAt(match.depth + 1)), Type.NSEC3);
  }

  /** The NSEC that matches the key, or else the one that covers it. */
  #putNsec(zone: Zone, key: Uint8Array, length: number): void {
    const { arena } = zone;
    const { namesTop, apex } = zone.layout;
    let entry = floorEntry(arena, namesTop, key, length);
    // Glue and empty non-terminals are not in the chain: go up to the cut, or back to the name before.
    while (entry !== 0) {
      const occluded = (flagsOf(arena, entry) & NodeFlag.OCCLUDED) !== 0;
      if (!occluded && setCount(arena, entry) > 0) break;
      let ownLength = arena.view.getUint16(entry);
      for (let i = 0; i < ownLength; i++) this.#key[i] = arena.bytes[entry + 2 + i];
      if (occluded) for (ownLength--; ownLength > 0 && this.#key[ownLength - 1] !== 0; ) ownLength--;
      entry = (occluded ? floorEntry : entryBefore)(arena, namesTop, this.#key, ownLength);
    }
    this.#put(zone, entry || apex, Type.NSEC);
  }

  /**
   * RFC 5155 §7.2.1: the closest ancestor from `depth` up that has an NSEC3, which opt-out may put above the closest
   * that exists, and the cover of the next closer name. Returns that ancestor's depth.
   */
  #putProvableEncloser(zone: Zone, signing: Signing, parameters: Uint8Array, match: Match, from: number): number {
    let depth = from;
    let proof = 0;
    for (; depth > 0; depth--) {
      proof = this.#nsec3Of(zone, parameters, match.name, match.ancestorAt(depth));
      if (this.#isExact(zone, proof)) break;
    }
    if (depth === 0) proof = signing.apexProof ||= this.#nsec3Of(zone, parameters, zone.origin, 0);
    this.#put(zone, proof, Type.NSEC3);
    this.#put(zone, this.#nsec3Of(zone, parameters, match.name, match.ancestorAt(depth + 1)), Type.NSEC3);
    return depth;
  }

  #wildcardNsec3(zone: Zone, parameters: Uint8Array, match: Match, depth: number): number {
    const wildcard = this.#wildcard;
    wildcard[0] = 1;
    wildcard[1] = 0x2a;
    for (let from = match.ancestorAt(depth), to = 2; from < match.nameLength; ) wildcard[to++] = match.name[from++];
    return this.#nsec3Of(zone, parameters, wildcard, 0);
  }

  /** The NSEC3 that matches the name, or else the one that covers it. The last one covers the start of the chain. */
  #nsec3Of({ arena, layout }: Zone, parameters: Uint8Array, name: Uint8Array, start: number): number {
    writeHashLabel(nsec3Hash(parameters, name, start), this.#hashKey);
    return floorEntry(arena, layout.hashedTop, this.#hashKey, HASH_KEY_LENGTH) || lastEntry(arena, layout.hashedTop);
  }

  /** Whether the last NSEC3 looked up matched its name. */
  #isExact(zone: Zone, entry: number): boolean {
    return compareEntry(zone.arena, entry, this.#hashKey, HASH_KEY_LENGTH) === 0;
  }

  #put(zone: Zone, entry: number, type: number): void {
    for (let i = 0; i < this.#writtenCount; i++) {
      if (this.#written[i] === entry) return;
    }
    this.#written[this.#writtenCount++] = entry;
    const set = findSet(zone.arena, entry, type);
    if (set !== 0) this.#sets.put(zone, entry, set, this.#sets.nameOf(zone, entry), 0);
  }
}
