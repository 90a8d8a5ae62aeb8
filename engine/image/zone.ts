import { canonicalText, type Name } from "../name.ts";
import { InputError } from "../problem.ts";
import { Type } from "../protocol.ts";
import type { ResourceRecord, RRset } from "../record.ts";
import { readSoa, SOA_NUMBERS_BYTES, type Soa } from "../soa.ts";
import { Arena } from "./arena.ts";
import { NameIndex } from "./name-index.ts";
import { decodeSet, findSet, firstRdata, isHashedSet, setId, setIdOf } from "./node.ts";
import { NodeTree, type ZoneNode } from "./node-tree.ts";
import { findEntry } from "./tree.ts";

/** Where one version of a zone lies in its arena, and how large it is. */
export interface ZoneLayout {
  /** In lower case. */
  readonly origin: Name;
  /** The apex's entry. It stands outside the trees because every change and every denial touches it. */
  readonly apex: number;
  /** The top page of the tree of all other names. */
  readonly namesTop: number;
  /** The top page of the NSEC3 tree. */
  readonly hashedTop: number;
  /** Everything of this version lies before this offset, and everything of later versions after it. */
  readonly end: number;
  readonly recordCount: number;
  /** The records' size on the wire without compression. */
  readonly wireSize: number;
}

/** A zone as a message to another thread. The pages are shared, not copied. */
export interface SharedZone {
  readonly layout: ZoneLayout;
  readonly pages: Uint8Array;
  readonly index: ArrayBufferLike | undefined;
}

/** One immutable version of a zone. It always has an SOA. */
export class Zone {
  readonly arena: Arena;
  readonly layout: ZoneLayout;
  readonly index: NameIndex | undefined;
  readonly soaSet: number;

  constructor(arena: Arena, layout: ZoneLayout, index?: NameIndex) {
    this.arena = arena;
    this.layout = layout;
    this.index = index;
    this.soaSet = findSet(arena, layout.apex, Type.SOA);
    if (this.soaSet === 0) {
      throw new InputError({
        cause: `there is no SOA record at the apex, ${canonicalText(layout.origin)}`,
        fix: "add one, or check that the zone's name is the one its records use",
      });
    }
  }

  static fromShared({ layout, pages, index }: SharedZone): Zone {
    return new Zone(new Arena(pages), layout, index && new NameIndex(index));
  }

  share(): SharedZone {
    return { layout: this.layout, pages: this.arena.bytes, index: this.index?.buffer };
  }

  get origin(): Name {
    return this.layout.origin;
  }

  get soaRecord(): ResourceRecord {
    const { ttl, rdatas } = decodeSet(this.arena, this.soaSet);
    return { owner: this.origin, type: Type.SOA, ttl, rdata: rdatas[0] };
  }

  get soa(): Soa {
    return readSoa(this.soaRecord.rdata);
  }

  get serial(): number {
    const rdata = firstRdata(this.soaSet);
    return this.arena.view.getUint32(rdata + this.arena.view.getUint16(rdata - 2) - SOA_NUMBERS_BYTES);
  }

  /** Every name that exists, the apex first. */
  get names(): NodeTree {
    return new NodeTree(this.arena, this.origin, this.layout.namesTop, this.layout.apex);
  }

  /** The NSEC3 records and their signatures. */
  get hashed(): NodeTree {
    return new NodeTree(this.arena, this.origin, this.layout.hashedTop, 0);
  }

  /** `covered` picks among a name's RRSIG sets. */
  rrset(name: Name, type: number, covered = 0): RRset | undefined {
    const id = setId(type, covered);
    return (isHashedSet(id) ? this.hashed : this.names).get(name)?.rrsets.find((rrset) => idOf(rrset) === id);
  }

  /** The SOA, then all other records in canonical order, the NSEC3 chain last. */
  *records(): Generator<ResourceRecord> {
    yield this.soaRecord;
    for (const tree of [this.names, this.hashed]) {
      for (const { name, rrsets } of tree) {
        for (const { type, ttl, rdatas } of rrsets) {
          if (type === Type.SOA && name.length === this.origin.length) continue;
          for (const rdata of rdatas) yield { owner: name, type, ttl, rdata };
        }
      }
    }
  }

  /** The entry of the name whose key is the first `length` bytes of `key`, or 0. */
  find(key: Uint8Array, length: number): number {
    const { arena, layout, index } = this;
    if (length === 0) return layout.apex;
    const entry = index === undefined ? -1 : index.find(arena, layout.end, key, length);
    return entry >= 0 ? entry : findEntry(arena, layout.namesTop, key, length);
  }
}

export function idOf({ type, rdatas }: RRset): number {
  return setIdOf(type, rdatas[0]);
}

export function recordsOf({ name, rrsets }: Pick<ZoneNode, "name" | "rrsets">): ResourceRecord[] {
  return rrsets.flatMap(({ type, ttl, rdatas }) => rdatas.map((rdata) => ({ owner: name, type, ttl, rdata })));
}
