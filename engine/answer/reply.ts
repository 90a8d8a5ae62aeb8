import type { Arena } from "../image/arena.ts";
import { recordCountOf, SET_HEADER_BYTES, typeOfSet } from "../image/node.ts";
import { MAX_LABEL_LENGTH, nameLengthAt } from "../name.ts";
import { Class, Flag, HEADER_LENGTH, Rcode } from "../protocol.ts";
import { nameLayout } from "../records/layout.ts";
import { MAX_POINTER_TARGET, NameCompressor, POINTER } from "./compression.ts";
import type { Query } from "./query.ts";

/** A section, as the offset of its count in the header. */
export const Section = { ANSWER: 6, AUTHORITY: 8, ADDITIONAL: 10 } as const;
export type Section = (typeof Section)[keyof typeof Section];

export const NO_EXTENDED_ERROR = -1;
const OPCODE_BITS = 0x7800;
const FIELDS_BYTES = 10;

/** Writes one reply at a time into the caller's buffer. A set that does not fit leaves no trace. */
export class Reply {
  view: DataView = new DataView(new ArrayBuffer(0));
  length = 0;
  /** Records may not reach past this. */
  limit = 0;
  section: Section = Section.ANSWER;
  flags = 0;
  rcode: number = Rcode.NOERROR;
  extendedError: number = NO_EXTENDED_ERROR;
  readonly #query: Query;
  readonly #names: NameCompressor;

  constructor(query: Query) {
    this.#query = query;
    this.#names = new NameCompressor(query);
  }

  /** Starts with the header and the question, in the letter case that it came in. */
  begin(view: DataView, limit: number): void {
    const { message, questionEnd, id } = this.#query;
    this.view = view;
    this.limit = limit;
    view.setUint16(0, id);
    view.setUint16(4, questionEnd > HEADER_LENGTH ? 1 : 0);
    for (let at = HEADER_LENGTH; at < questionEnd; at++) view.setUint8(at, message[at]);
    this.clear();
  }

  /** Takes on a finished reply that was made elsewhere, for modules to look at. */
  adopt(view: DataView, length: number): void {
    this.view = view;
    this.length = length;
    this.flags = view.getUint16(2) & ~15;
    this.rcode = view.getUint16(2) & 15;
    this.extendedError = NO_EXTENDED_ERROR;
  }

  /** Where the name at `start` ends. */
  afterName(start: number): number {
    let at = start;
    for (let size = 1; size > 0 && at < this.length; at += size + 1) {
      size = this.view.getUint8(at);
      if (size > MAX_LABEL_LENGTH) return at + 2;
    }
    return at;
  }

  /** Goes back to an empty NOERROR. */
  clear(): void {
    this.length = this.#query.questionEnd;
    this.section = Section.ANSWER;
    // RFC 4035 §3.1.6: an authoritative reply has AD and CD clear.
    this.flags = Flag.QR | (this.#query.flags & (OPCODE_BITS | Flag.RD));
    this.rcode = Rcode.NOERROR;
    this.extendedError = NO_EXTENDED_ERROR;
    this.view.setUint16(Section.ANSWER, 0);
    this.view.setInt32(Section.AUTHORITY, 0);
    this.#names.reset();
  }

  fail(rcode: number, extendedError: number = NO_EXTENDED_ERROR): void {
    this.clear();
    this.rcode = rcode;
    this.extendedError = extendedError;
  }

  get truncated(): boolean {
    return (this.flags & Flag.TC) !== 0;
  }

  countOf(section: Section): number {
    return this.view.getUint16(section);
  }

  /** Completes the header and returns the reply's length. */
  finish(): number {
    this.view.setUint16(2, this.flags | (this.rcode & 15));
    return this.length;
  }

  /** Adds a set of the image under the lower-case name at `ownerAt`, starting `rotation` records in. */
  addSet(arena: Arena, set: number, owner: Uint8Array, ownerAt: number, ttl: number, rotation: number): boolean {
    const { view } = this;
    const source = arena.view;
    const type = typeOfSet(arena, set);
    const count = recordCountOf(arena, set);
    const layout = nameLayout(type);
    const first = set + SET_HEADER_BYTES;
    const skipped = count > 1 ? rotation % count : 0;
    let record = first;
    for (let i = 0; i < skipped; i++) record += 2 + source.getUint16(record);

    let at = this.length;
    let ownerPointer = this.#pointerIntoQuestion(owner, ownerAt);
    for (let i = 0; i < count; i++) {
      if (i + skipped === count) record = first;
      const recordAt = at;
      at = this.#writeOwner(at, ownerPointer, owner, ownerAt);
      if (at < 0) return this.#abandon();
      if (i === 0 && at - recordAt > 2 && recordAt <= MAX_POINTER_TARGET) ownerPointer = POINTER | recordAt;
      const rdataAt = this.#writeFields(at, type, Class.IN, ttl);
      let from = record + 2;
      record = from + source.getUint16(record);
      at = rdataAt;
      if (layout?.compress) {
        at = this.#copy(at, source, from, from + layout.offset);
        from += layout.offset;
        for (let names = layout.count; names > 0 && at >= 0; names--) {
          at = this.#names.write(view, at, this.limit, arena.bytes, from);
          from += nameLengthAt(arena.bytes, from);
        }
      }
      at = this.#copy(at, source, from, record);
      if (at < 0) return this.#abandon();
      view.setUint16(rdataAt - 2, at - rdataAt);
    }
    return this.#accept(at, count);
  }

  /** Adds a record that is not in any image. Its RDATA is the first `length` bytes of `rdata`. */
  addRecord(
    owner: Uint8Array,
    type: number,
    ttl: number,
    rdata: Uint8Array,
    length: number,
    rrclass: number = Class.IN,
  ): boolean {
    const fieldsAt = this.#writeOwner(this.length, this.#pointerIntoQuestion(owner, 0), owner, 0);
    if (fieldsAt < 0) return this.#abandon();
    const rdataAt = this.#writeFields(fieldsAt, type, rrclass, ttl);
    const layout = nameLayout(type);
    let end = rdataAt + length;
    if (layout?.compress && layout.offset === 0 && layout.count === 1) {
      end = this.#names.write(this.view, rdataAt, this.limit, rdata, 0);
    } else if (end <= this.limit) {
      for (let i = 0; i < length; i++) this.view.setUint8(rdataAt + i, rdata[i]);
    }
    if (end < 0 || end > this.limit) return this.#abandon();
    this.view.setUint16(rdataAt - 2, end - rdataAt);
    return this.#accept(end, 1);
  }

  #pointerIntoQuestion(owner: Uint8Array, ownerAt: number): number {
    return owner === this.#query.name && owner[ownerAt] > 0 ? POINTER | (HEADER_LENGTH + ownerAt) : 0;
  }

  /** Returns where the fixed fields go, having made sure that they fit, or -1. */
  #writeOwner(at: number, pointer: number, owner: Uint8Array, ownerAt: number): number {
    const limit = this.limit - FIELDS_BYTES;
    if (pointer === 0) return this.#names.write(this.view, at, limit, owner, ownerAt);
    if (at + 2 > limit) return -1;
    this.view.setUint16(at, pointer);
    return at + 2;
  }

  #writeFields(at: number, type: number, rrclass: number, ttl: number): number {
    this.view.setInt32(at, (type << 16) | rrclass);
    this.view.setInt32(at + 4, ttl);
    return at + FIELDS_BYTES;
  }

  /** Passes on an `at` of -1, and gives -1 when the bytes do not fit. */
  #copy(at: number, source: DataView, start: number, end: number): number {
    const { view } = this;
    const shift = at - start;
    if (at < 0 || shift + end > this.limit) return -1;
    let from = start;
    for (; from + 4 <= end; from += 4) view.setInt32(shift + from, source.getInt32(from, true), true);
    for (; from < end; from++) view.setUint8(shift + from, source.getUint8(from));
    return shift + end;
  }

  #accept(end: number, records: number): true {
    this.length = end;
    this.view.setUint16(this.section, this.view.getUint16(this.section) + records);
    return true;
  }

  #abandon(): false {
    this.#names.forgetFrom(this.length);
    return false;
  }
}
