import { readU16, writeU16, writeU32 } from "../bytes.ts";
import { InputError } from "../problem.ts";
import { Type } from "../protocol.ts";
import type { RRset } from "../record.ts";
import type { Arena } from "./arena.ts";
import { copyBytes, GrowingBytes } from "./growing-bytes.ts";
import { valueAt } from "./page.ts";

// A node is what the image holds for one name. An empty non-terminal is a node with no sets.
//
//   node    u8 flags, u16 count, count × set, ordered by type and, for RRSIG, by the type covered
//   set     u16 type, u16 count, u32 TTL, u32 length of the records, count × record, in canonical order
//   record  u16 length, RDATA: the end of a record as it goes on the wire

export const NodeFlag = {
  /** Has NS records and is not the apex. */
  DELEGATION: 1,
  DNAME: 2,
  /** Lies below a delegation or a DNAME: glue at most, never an answer. */
  OCCLUDED: 4,
} as const;

export const OCCLUDES = NodeFlag.DELEGATION | NodeFlag.DNAME;
export const NODE_HEADER_BYTES = 3;
export const SET_HEADER_BYTES = 12;

/** The flag that a set of this type gives its node, or 0. */
export function flagOfType(type: number, isApex: boolean): number {
  if (type === Type.NS && !isApex) return NodeFlag.DELEGATION;
  return type === Type.DNAME ? NodeFlag.DNAME : 0;
}

export function flagsOf(arena: Arena, entry: number): number {
  return arena.bytes[valueAt(arena, entry)];
}

export function setCount(arena: Arena, entry: number): number {
  return arena.view.getUint16(valueAt(arena, entry) + 1);
}

export function firstSet(arena: Arena, entry: number): number {
  return valueAt(arena, entry) + NODE_HEADER_BYTES;
}

export function nextSet({ view }: Arena, set: number): number {
  return set + SET_HEADER_BYTES + view.getInt32(set + 8);
}

export function typeOfSet({ view }: Arena, set: number): number {
  return view.getUint16(set);
}

export function recordCountOf({ view }: Arena, set: number): number {
  return view.getUint16(set + 2);
}

/** As a signed number, which the hot path can pass around without boxing. */
export function ttlOfSet({ view }: Arena, set: number): number {
  return view.getInt32(set + 4);
}

export function firstRdata(set: number): number {
  return set + SET_HEADER_BYTES + 2;
}

/** The node's set of that type, or 0. */
export function findSet(arena: Arena, entry: number, type: number): number {
  let set = firstSet(arena, entry);
  for (let left = setCount(arena, entry); left > 0; left--, set = nextSet(arena, set)) {
    const found = typeOfSet(arena, set);
    if (found >= type) return found === type ? set : 0;
  }
  return 0;
}

/** The node's RRSIGs over that type, or 0. */
export function findSignatures(arena: Arena, entry: number, covered: number): number {
  let set = firstSet(arena, entry);
  for (let left = setCount(arena, entry); left > 0; left--, set = nextSet(arena, set)) {
    if (typeOfSet(arena, set) === Type.RRSIG && arena.view.getUint16(firstRdata(set)) === covered) return set;
  }
  return 0;
}

export function nodeBytes(arena: Arena, entry: number): Uint8Array {
  let end = firstSet(arena, entry);
  for (let left = setCount(arena, entry); left > 0; left--) end = nextSet(arena, end);
  return arena.bytes.subarray(entry, end);
}

export function decodeSet(arena: Arena, set: number): RRset {
  const rdatas: Uint8Array[] = [];
  for (let at = set + SET_HEADER_BYTES, end = nextSet(arena, set); at < end; ) {
    const start = at + 2;
    at = start + arena.view.getUint16(at);
    rdatas.push(arena.bytes.subarray(start, at));
  }
  return { type: typeOfSet(arena, set), ttl: ttlOfSet(arena, set) >>> 0, rdatas };
}

export function decodeSets(arena: Arena, entry: number): RRset[] {
  const rrsets: RRset[] = [];
  let set = firstSet(arena, entry);
  for (let left = setCount(arena, entry); left > 0; left--, set = nextSet(arena, set))
    rrsets.push(decodeSet(arena, set));
  return rrsets;
}

/** Tells a node's sets apart and orders them: the type, then what an RRSIG covers. `rdata` starts at `at`. */
export function setIdOf(type: number, rdata: Uint8Array, at = 0): number {
  return setId(type, type === Type.RRSIG ? readU16(rdata, at) : 0);
}

export function setId(type: number, covered = 0): number {
  return type * 0x10000 + covered;
}

/** NSEC3 records and their signatures live in a tree of their own: their owners do not exist (RFC 5155 §7.2.8). */
export function isHashedSet(id: number): boolean {
  return id === setId(Type.NSEC3) || id === setId(Type.RRSIG, Type.NSEC3);
}

/** Writes one leaf entry at a time into a reused buffer. */
export class NodeWriter extends GrowingBytes {
  #flagsAt = 0;
  #setAt = 0;

  begin(key: Uint8Array, start: number, end: number, occluded: boolean): void {
    this.length = 0;
    this.extend(2 + end - start + NODE_HEADER_BYTES);
    const { bytes } = this;
    this.#flagsAt = 2 + end - start;
    writeU16(bytes, 0, end - start);
    copyBytes(key, start, end, bytes, 2);
    bytes[this.#flagsAt] = occluded ? NodeFlag.OCCLUDED : 0;
    writeU16(bytes, this.#flagsAt + 1, 0);
  }

  get flags(): number {
    return this.bytes[this.#flagsAt];
  }

  beginSet(type: number, ttl: number): void {
    const isApex = this.#flagsAt === 2;
    this.bytes[this.#flagsAt] |= flagOfType(type, isApex);
    this.#countOneMore(this.#flagsAt + 1);
    const set = this.extend(SET_HEADER_BYTES);
    const { bytes } = this;
    this.#setAt = set;
    writeU16(bytes, set, type);
    writeU16(bytes, set + 2, 0);
    writeU32(bytes, set + 4, ttl);
    writeU32(bytes, set + 8, 0);
  }

  addRdata(source: Uint8Array, start: number, end: number): void {
    this.#countOneMore(this.#setAt + 2);
    const record = this.extend(2 + end - start);
    writeU16(this.bytes, record, end - start);
    copyBytes(source, start, end, this.bytes, record + 2);
    writeU32(this.bytes, this.#setAt + 8, this.length - this.#setAt - SET_HEADER_BYTES);
  }

  #countOneMore(at: number): void {
    const count = readU16(this.bytes, at) + 1;
    if (count > 0xffff) {
      throw new InputError({
        cause: "a name has more than 65,535 types or records of one type",
        fix: "spread the records over several names",
      });
    }
    writeU16(this.bytes, at, count);
  }
}
