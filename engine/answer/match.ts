import { MAX_KEY_LENGTH, SearchKey } from "../image/key.ts";
import { flagsOf, NodeFlag, OCCLUDES } from "../image/node.ts";
import type { Zone } from "../image/zone.ts";
import { MAX_NAME_LENGTH } from "../name.ts";

export const MatchKind = {
  EXACT: 0,
  /** The name does not exist, and its closest encloser has a wildcard (RFC 4592 §3.3.1). */
  WILDCARD: 1,
  /** The name is at or below a zone cut. */
  DELEGATION: 2,
  /** The name is below a DNAME. */
  DNAME: 3,
  NONE: 4,
} as const;
export type MatchKind = (typeof MatchKind)[keyof typeof MatchKind];

const ASTERISK = 0x2a;

/** One name looked up in a zone (RFC 1034 §4.3.2, step 3). Instances are reused. */
export class Match {
  /** In lower case. */
  readonly name: Uint8Array;
  nameLength = 0;
  readonly key = new SearchKey();
  kind: MatchKind = MatchKind.NONE;
  /** The node that answers: the name's own, the wildcard, the cut or the DNAME's owner. 0 when there is none. */
  entry = 0;
  /** How many labels below the apex the name itself, its closest encloser, the cut or the DNAME is. */
  depth = 0;
  /** The key of the wildcard at the closest encloser, when the name does not exist. */
  readonly wildcardKey = new Uint8Array(MAX_KEY_LENGTH + 2);
  wildcardKeyLength = 0;

  constructor(name: Uint8Array = new Uint8Array(MAX_NAME_LENGTH + 1)) {
    this.name = name;
  }

  /** Where the name's ancestor at that depth starts in `name`. */
  ancestorAt(depth: number): number {
    return this.key.labelAt[this.key.depth - depth];
  }

  /** Copies `source[start..end]` into the name from `at` on, which makes that the name's end. */
  copyName(at: number, source: Uint8Array, start: number, end: number): void {
    for (let i = start; i < end; i++) this.name[at + i - start] = source[i];
    this.nameLength = at + end - start;
  }

  /** The name must be in the zone. */
  locate(zone: Zone): void {
    const { arena } = zone;
    const key = this.key.set(this.name, this.nameLength, zone.origin.length);
    const own = zone.find(key.bytes, key.length);
    if (own !== 0) {
      const flags = flagsOf(arena, own);
      if (!(flags & NodeFlag.OCCLUDED)) {
        return this.#found(flags & NodeFlag.DELEGATION ? MatchKind.DELEGATION : MatchKind.EXACT, own, key.depth);
      }
    }
    // Going down from the apex costs no more than the zone is deep, however many labels the name has.
    let depth = 0;
    for (let encloser = zone.layout.apex; ; depth++) {
      const flags = flagsOf(arena, encloser);
      if (flags & OCCLUDES) {
        return this.#found(flags & NodeFlag.DELEGATION ? MatchKind.DELEGATION : MatchKind.DNAME, encloser, depth);
      }
      encloser = depth + 1 < key.depth ? zone.find(key.bytes, key.lengthAt[depth + 1]) : 0;
      if (encloser === 0) break;
    }
    const length = key.lengthAt[depth];
    for (let i = 0; i < length; i++) this.wildcardKey[i] = key.bytes[i];
    this.wildcardKey[length] = ASTERISK;
    this.wildcardKey[length + 1] = 0;
    this.wildcardKeyLength = length + 2;
    const wildcard = zone.find(this.wildcardKey, length + 2);
    this.#found(wildcard === 0 ? MatchKind.NONE : MatchKind.WILDCARD, wildcard, depth);
  }

  #found(kind: MatchKind, entry: number, depth: number): void {
    this.kind = kind;
    this.entry = entry;
    this.depth = depth;
  }
}
