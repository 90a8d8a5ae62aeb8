import { readU16, readU32 } from "../bytes.ts";
import { MAX_LABEL_LENGTH, MAX_NAME_LENGTH, type Name } from "../name.ts";
import { InputError } from "../problem.ts";
import { Class, HEADER_LENGTH, MAX_MESSAGE_LENGTH, Opcode, Type } from "../protocol.ts";
import { firstNameAt, fullNameLayout } from "../records/layout.ts";
import { flawOfRdata } from "../records/rdata.ts";
import { typeName } from "../records/types.ts";
import {
  COUNT_AT,
  DNSSEC_OK,
  FLAGS_AT,
  MAX_POINTER_TARGET,
  OPCODE_MASK,
  OPCODE_SHIFT,
  POINTER_TAG,
  QUESTION_COUNT_AT,
  QUESTION_FIELDS_LENGTH,
  RCODE_MASK,
  RECORD_FIELDS_LENGTH,
} from "./layout.ts";
import type { Edns, Message, MessageRecord, Question, Section } from "./parts.ts";

/** One for each label that a name can have. Longer chains only serve to waste our time. */
const MAX_POINTERS = 128;

/** Where names and RDATA are put together before their length is known. */
const scratch = new Uint8Array(MAX_MESSAGE_LENGTH + 4 * MAX_NAME_LENGTH);
const ownerScratch = new Uint8Array(MAX_NAME_LENGTH);

/** A fault in what a message carries, which its sender may merely have passed on. */
export class UnusableData extends InputError {}

/** Takes a record as a RecordSink does, and what is wrong with its data if it is carried all the same. */
export type AnswerTaker = (
  owner: Uint8Array,
  type: number,
  ttl: number,
  rdata: Uint8Array,
  rdataLength: number,
  flaw: InputError | undefined,
) => void;

function malformed(cause: string, Kind = InputError): InputError {
  return new Kind({ cause: `malformed DNS message: ${cause}`, fix: "check the program that sent it" });
}

/** Any bytes of the right length are one. A large zone is mostly these, and the full check allocates. */
function isAddress(type: number, length: number): boolean {
  return type === Type.A ? length === 4 : type === Type.AAAA && length === 16;
}

function checkWireRdata(type: number, rdata: Uint8Array): InputError | undefined {
  try {
    return flawOfRdata(type, rdata);
  } catch (error) {
    throw error instanceof InputError ? malformed(`bad ${typeName(type)} record: ${error.cause}`, UnusableData) : error;
  }
}

/** Reads one message, once: up to its questions, its answers or its end. Throws InputError. */
export class MessageReader {
  readonly #bytes: Uint8Array;
  readonly #opcode: number;
  #at = HEADER_LENGTH;
  #opt: MessageRecord | undefined;
  #tsig: Message["tsig"];

  constructor(bytes: Uint8Array) {
    if (bytes.length < HEADER_LENGTH) throw malformed("it is shorter than a header");
    if (bytes.length > MAX_MESSAGE_LENGTH) throw malformed("it is over 65535 bytes");
    // A plain view, because the slice() of a Node Buffer does not copy.
    this.#bytes = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#opcode = (readU16(bytes, FLAGS_AT) & OPCODE_MASK) >> OPCODE_SHIFT;
  }

  questions(): Question[] {
    const questions: Question[] = [];
    for (let left = readU16(this.#bytes, QUESTION_COUNT_AT); left > 0; left--) {
      const name = this.#name();
      const at = this.#take(QUESTION_FIELDS_LENGTH);
      questions.push({ name, type: readU16(this.#bytes, at), class: readU16(this.#bytes, at + 2) });
    }
    return questions;
  }

  message(): Message {
    const questions = this.questions();
    const answers = this.#section("answers");
    const authorities = this.#section("authorities");
    const additionals = this.#section("additionals");
    if (this.#at < this.#bytes.length) throw malformed("there are bytes after the last record");
    const bits = readU16(this.#bytes, FLAGS_AT);
    return {
      id: readU16(this.#bytes, 0),
      opcode: this.#opcode,
      flags: bits & ~(OPCODE_MASK | RCODE_MASK),
      // RFC 6891 §6.1.3: the OPT record's TTL starts with the upper eight bits.
      rcode: (((this.#opt?.ttl ?? 0) >>> 24) << 4) | (bits & RCODE_MASK),
      questions,
      answers,
      authorities,
      additionals,
      edns: this.#opt && ednsOf(this.#opt),
      tsig: this.#tsig,
    };
  }

  /** Gives the answers, which must be of class IN, to `take` with no object for each. The rest is not read. */
  eachAnswer(take: AnswerTaker): void {
    const bytes = this.#bytes;
    this.questions();
    for (let left = readU16(bytes, COUNT_AT.answers); left > 0; left--) {
      const ownerLength = this.#expandName(0, bytes.length);
      for (let i = 0; i < ownerLength; i++) ownerScratch[i] = scratch[i];
      const at = this.#take(RECORD_FIELDS_LENGTH);
      const type = readU16(bytes, at);
      if (readU16(bytes, at + 2) !== Class.IN) throw malformed(`a ${typeName(type)} record is not of class IN`);
      const length = this.#expandRdata(type, readU16(bytes, at + 8));
      const flaw = isAddress(type, length) ? undefined : checkWireRdata(type, scratch.subarray(0, length));
      take(ownerScratch, type, readU32(bytes, at + 4), scratch, length, flaw);
    }
  }

  #section(section: Section): MessageRecord[] {
    const records: MessageRecord[] = [];
    for (let left = readU16(this.#bytes, COUNT_AT[section]); left > 0; left--) {
      const offset = this.#at;
      const record = this.#record();
      if (record.type === Type.OPT) {
        // RFC 6891 §6.1.1, §6.1.2.
        if (section !== "additionals") throw malformed("an OPT record is outside the additional section");
        if (this.#opt) throw malformed("there are two OPT records");
        if (record.owner.length > 1) throw malformed("the owner of the OPT record is not the root");
        this.#opt = record;
      } else if (record.type === Type.TSIG) {
        // RFC 8945 §5.2.
        if (section !== "additionals" || left > 1) throw malformed("a TSIG record is not the last additional record");
        this.#tsig = { record, offset };
      } else {
        this.#check(record);
        records.push(record);
      }
    }
    return records;
  }

  #record(): MessageRecord {
    const bytes = this.#bytes;
    const owner = this.#name();
    const at = this.#take(RECORD_FIELDS_LENGTH);
    const type = readU16(bytes, at);
    const rdata = scratch.slice(0, this.#expandRdata(type, readU16(bytes, at + 8)));
    return { owner, type, class: readU16(bytes, at + 2), ttl: readU32(bytes, at + 4), rdata };
  }

  #check({ type, class: recordClass, rdata }: MessageRecord): void {
    // RFC 2136 §2.4, §2.5: with these classes and no RDATA, a record stands for a whole RRset or name.
    const mayBeEmpty = this.#opcode === Opcode.UPDATE && (recordClass === Class.ANY || recordClass === Class.NONE);
    if (!mayBeEmpty || rdata.length > 0) checkWireRdata(type, rdata);
  }

  /** Copies the RDATA at the cursor into the scratch. Returns its length there. */
  #expandRdata(type: number, length: number): number {
    const bytes = this.#bytes;
    const start = this.#take(length);
    const end = start + length;
    const layout = fullNameLayout(type);
    const namesAt = layout ? Math.min(firstNameAt(layout, bytes, start), end) : end;
    const names = layout && namesAt < end ? layout.count : 0;
    // RFC 3597 §4: names are expanded even in types where a sender should not have compressed them.
    let filled = 0;
    for (this.#at = start; this.#at < namesAt; ) scratch[filled++] = bytes[this.#at++];
    try {
      for (let i = 0; i < names; i++) filled = this.#expandName(filled, end);
    } catch (error) {
      throw error instanceof InputError ? new UnusableData(error) : error;
    }
    while (this.#at < end) scratch[filled++] = bytes[this.#at++];
    return filled;
  }

  #name(): Name {
    return scratch.slice(0, this.#expandName(0, this.#bytes.length));
  }

  /** Copies the name at the cursor, which must stop before `end`, into the scratch. Returns where it ends there. */
  #expandName(into: number, end: number): number {
    const bytes = this.#bytes;
    let filled = into;
    let at = this.#at;
    let runStart = at;
    let pointers = 0;
    for (;;) {
      const length = bytes[at];
      const next = at + (length >= POINTER_TAG ? 2 : 1 + length);
      if (length > MAX_LABEL_LENGTH && length < POINTER_TAG) throw malformed("a label is over 63 bytes");
      if (at >= end || next > end) throw malformed("a name is cut short");
      if (pointers === 0) this.#at = next;
      if (length >= POINTER_TAG) {
        at = readU16(bytes, at) & MAX_POINTER_TARGET;
        // RFC 9267 §2: pointers that only lead further back cannot loop.
        if (at >= runStart || at < HEADER_LENGTH) throw malformed("a pointer does not lead to an earlier name");
        if (++pointers > MAX_POINTERS) throw malformed(`a name has over ${MAX_POINTERS} pointers`);
        runStart = at;
        continue;
      }
      if (filled - into + 1 + length > MAX_NAME_LENGTH) throw malformed("a name is over 255 bytes");
      while (at < next) scratch[filled++] = bytes[at++];
      if (length === 0) return filled;
    }
  }

  /** Moves the cursor over `length` bytes and returns where they start. */
  #take(length: number): number {
    const start = this.#at;
    this.#at += length;
    if (this.#at > this.#bytes.length) throw malformed("it is cut short");
    return start;
  }
}

/** RFC 6891 §6.1.2, §6.1.3. */
function ednsOf({ class: payload, ttl, rdata }: MessageRecord): Edns {
  const options = [];
  for (let at = 0; at < rdata.length; ) {
    const end = at + 4 + readU16(rdata, at + 2);
    if (end > rdata.length) throw malformed("an EDNS option is cut short");
    options.push({ code: readU16(rdata, at), data: rdata.subarray(at + 4, end) });
    at = end;
  }
  return { payload, version: (ttl >>> 16) & 0xff, dnssecOk: (ttl & DNSSEC_OK) !== 0, options };
}
