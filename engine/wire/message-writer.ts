import { readU16, writeU16, writeU32 } from "../bytes.ts";
import type { Name } from "../name.ts";
import { Class, HEADER_LENGTH, MAX_MESSAGE_LENGTH, MIN_UDP_PAYLOAD, Type } from "../protocol.ts";
import type { ResourceRecord } from "../record.ts";
import { nameLayout } from "../records/layout.ts";
import {
  COUNT_AT,
  DNSSEC_OK,
  FLAGS_AT,
  OPCODE_SHIFT,
  POINTER_TAG,
  QUESTION_COUNT_AT,
  QUESTION_FIELDS_LENGTH,
  RCODE_MASK,
  RECORD_FIELDS_LENGTH,
} from "./layout.ts";
import { NameTable, NO_SUFFIX } from "./name-table.ts";
import type { Edns, MessageHead, Section } from "./parts.ts";

/** Where the labels of the name being written start. */
const labelStarts = new Uint16Array(128);

/** Writes one message record by record, with names compressed, and never past its limit. */
export class MessageWriter {
  readonly #names = new NameTable();
  readonly #opt: Uint8Array | undefined;
  /** The limit, less the room kept for the OPT record. */
  readonly #room: number;
  #bytes = new Uint8Array(MIN_UDP_PAYLOAD);
  #length = HEADER_LENGTH;
  #lastCountAt: number = COUNT_AT.answers;

  /** A caller that will sign the message takes the size of its TSIG record off `limit`. */
  constructor({ id, opcode, flags, rcode, questions, edns }: MessageHead, limit = MAX_MESSAGE_LENGTH) {
    if (rcode > RCODE_MASK && !edns) throw new RangeError(`rcode ${rcode} needs EDNS`);
    this.#opt = edns && optRecord(edns, rcode);
    this.#room = Math.min(limit, MAX_MESSAGE_LENGTH) - (this.#opt?.length ?? 0);
    writeU16(this.#bytes, 0, id);
    writeU16(this.#bytes, FLAGS_AT, flags | (opcode << OPCODE_SHIFT) | (rcode & RCODE_MASK));
    writeU16(this.#bytes, QUESTION_COUNT_AT, questions.length);
    for (const question of questions) {
      this.#reserve(question.name.length + QUESTION_FIELDS_LENGTH);
      this.#writeName(question.name, 0);
      writeU16(this.#bytes, this.#length, question.type);
      writeU16(this.#bytes, this.#length + 2, question.class);
      this.#length += QUESTION_FIELDS_LENGTH;
    }
    if (this.#length > this.#room) throw new RangeError(`the question and EDNS do not fit in ${limit} bytes`);
  }

  /** The bytes written so far. Names written past 16,383 cannot be pointed to, so a transfer may stop there. */
  get length(): number {
    return this.#length;
  }

  /** False when the record does not fit, and then the message is as it was. Sections are filled in order. */
  add(section: Section, { owner, type, ttl, rdata }: ResourceRecord, recordClass: number = Class.IN): boolean {
    const countAt = COUNT_AT[section];
    if (countAt < this.#lastCountAt) throw new RangeError(`${section} cannot follow a later section`);
    const start = this.#length;
    this.#reserve(owner.length + RECORD_FIELDS_LENGTH + rdata.length);
    const fieldsAt = this.#writeOwner(owner);
    this.#writeRdata(type, rdata);
    if (this.#length > this.#room) {
      this.#length = start;
      this.#names.forgetFrom(start);
      return false;
    }
    writeFields(this.#bytes, fieldsAt, type, recordClass, ttl, this.#length - fieldsAt - RECORD_FIELDS_LENGTH);
    countRecord(this.#bytes, countAt);
    this.#lastCountAt = countAt;
    return true;
  }

  /** A copy of the message so far, with its OPT record. */
  finish(): Uint8Array<ArrayBuffer> {
    const message = new Uint8Array(this.#length + (this.#opt?.length ?? 0));
    message.set(this.#bytes.subarray(0, this.#length));
    if (this.#opt) {
      message.set(this.#opt, this.#length);
      countRecord(message, COUNT_AT.additionals);
    }
    return message;
  }

  #reserve(more: number): void {
    if (this.#length + more <= this.#bytes.length) return;
    const larger = new Uint8Array(Math.max(this.#length + more, 4 * this.#bytes.length));
    larger.set(this.#bytes);
    this.#bytes = larger;
  }

  /** Leaves a gap for the fixed fields, and returns where it is. */
  #writeOwner(owner: Name): number {
    this.#writeName(owner, 0);
    this.#length += RECORD_FIELDS_LENGTH;
    return this.#length - RECORD_FIELDS_LENGTH;
  }

  #writeRdata(type: number, rdata: Uint8Array): void {
    const layout = nameLayout(type);
    if (!layout?.compress || rdata.length === 0) {
      this.#bytes.set(rdata, this.#length);
      this.#length += rdata.length;
      return;
    }
    this.#copy(rdata, 0, layout.offset);
    let at = layout.offset;
    for (let i = 0; i < layout.count; i++) at = this.#writeName(rdata, at);
    this.#copy(rdata, at, rdata.length);
  }

  /** Writes the name at `source[start]`, and returns where it ends in `source`. */
  #writeName(source: Uint8Array, start: number): number {
    const bytes = this.#bytes;
    let labels = 0;
    let rootAt = start;
    for (; source[rootAt] > 0; rootAt += source[rootAt] + 1) labelStarts[labels++] = rootAt;

    let suffix = NO_SUFFIX;
    let unmatchedEnd = rootAt;
    for (; labels > 0; labels--) {
      const place = this.#names.find(bytes, source, labelStarts[labels - 1], suffix);
      if (place === undefined) break;
      suffix = place;
      unmatchedEnd = labelStarts[labels - 1];
    }

    const nameAt = this.#length;
    this.#copy(source, start, unmatchedEnd);
    if (suffix !== NO_SUFFIX) bytes[this.#length++] = POINTER_TAG | (suffix >> 8);
    bytes[this.#length++] = suffix;
    for (let i = 0; i < labels; i++) this.#names.add(bytes, nameAt + labelStarts[i] - start);
    return rootAt + 1;
  }

  /** For a few bytes, a loop is faster than making the view that set() needs. */
  #copy(source: Uint8Array, start: number, end: number): void {
    const bytes = this.#bytes;
    const shift = this.#length - start;
    for (let at = start; at < end; at++) bytes[at + shift] = source[at];
    this.#length = end + shift;
  }
}

function writeFields(bytes: Uint8Array, at: number, type: number, klass: number, ttl: number, length: number): void {
  writeU16(bytes, at, type);
  writeU16(bytes, at + 2, klass);
  writeU32(bytes, at + 4, ttl);
  writeU16(bytes, at + 8, length);
}

function countRecord(message: Uint8Array, countAt: number): void {
  writeU16(message, countAt, readU16(message, countAt) + 1);
}

/** RFC 6891 §6.1.2, §6.1.3. */
function optRecord({ payload, version, dnssecOk, options }: Edns, rcode: number): Uint8Array {
  const rdataLength = options.reduce((sum, { data }) => sum + 4 + data.length, 0);
  let at = 1 + RECORD_FIELDS_LENGTH;
  const record = new Uint8Array(at + rdataLength);
  const ttl = ((rcode >> 4) << 24) | (version << 16) | (dnssecOk ? DNSSEC_OK : 0);
  writeFields(record, 1, Type.OPT, payload, ttl, rdataLength);
  for (const { code, data } of options) {
    writeU16(record, at, code);
    writeU16(record, at + 2, data.length);
    record.set(data, at + 4);
    at += 4 + data.length;
  }
  return record;
}
