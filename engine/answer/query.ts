import { readU16 } from "../bytes.ts";
import { LOWER_CASE, MAX_LABEL_LENGTH, MAX_NAME_LENGTH } from "../name.ts";
import { Flag, HEADER_LENGTH, Opcode, Type } from "../protocol.ts";

/** How far a message could be read. */
export const Parse = {
  /** A reply, or too broken to echo: it gets nothing back. */
  IGNORE: 0,
  MALFORMED: 1,
  WHOLE: 2,
} as const;
export type Parse = (typeof Parse)[keyof typeof Parse];

const POINTER = 0xc0;
const RECORD_FIELDS_BYTES = 10;

/** A request, read in place with no allocation. One instance serves query after query. */
export class Query {
  message: Uint8Array = new Uint8Array(0);
  length = 0;
  id = 0;
  flags = 0;
  /** The question's name in lower case, in the first `nameLength` bytes. That is 0 when there is no question. */
  readonly name = new Uint8Array(MAX_NAME_LENGTH + 1);
  nameLength = 0;
  type = 0;
  class = 0;
  questionEnd = 0;
  hasEdns = false;
  ednsVersion = 0;
  udpPayload = 0;
  dnssecOk = false;
  hasTsig = false;
  optionsAt = 0;
  optionsEnd = 0;

  get opcode(): number {
    return (this.flags >> 11) & 15;
  }

  get hasKnownOpcode(): boolean {
    const { opcode } = this;
    return opcode === Opcode.QUERY || opcode === Opcode.NOTIFY || opcode === Opcode.UPDATE;
  }

  /** An ordinary query, rather than a transfer, NOTIFY or UPDATE. */
  get isLookup(): boolean {
    return this.opcode === Opcode.QUERY && this.type !== Type.AXFR && this.type !== Type.IXFR;
  }

  parse(message: Uint8Array, length: number): Parse {
    this.message = message;
    this.length = length;
    this.nameLength = this.type = this.class = this.optionsAt = this.optionsEnd = 0;
    this.hasEdns = this.dnssecOk = this.hasTsig = false;
    this.questionEnd = HEADER_LENGTH;
    if (length < HEADER_LENGTH) return Parse.IGNORE;
    this.id = readU16(message, 0);
    this.flags = readU16(message, 2);
    // Answering a reply would let one forged packet set two servers off against each other.
    if (this.flags & Flag.QR) return Parse.IGNORE;
    const questions = readU16(message, 4);
    if (questions > 1 || (questions === 1 && !this.#readQuestion())) {
      return this.hasKnownOpcode ? Parse.IGNORE : Parse.MALFORMED;
    }
    return this.#readRecords() && questions === 1 ? Parse.WHOLE : Parse.MALFORMED;
  }

  /** Where the data of the first EDNS option with that code starts in the message, or 0. */
  findOption(code: number, from = this.optionsAt): number {
    for (let at = from; at < this.optionsEnd; at += 4 + readU16(this.message, at + 2)) {
      if (readU16(this.message, at) === code) return at + 4;
    }
    return 0;
  }

  optionLength(option: number): number {
    return readU16(this.message, option - 2);
  }

  #readQuestion(): boolean {
    const { message, name } = this;
    const room = Math.min(this.length - HEADER_LENGTH - 4, MAX_NAME_LENGTH);
    let at = 0;
    for (let size = -1; size !== 0; ) {
      size = message[HEADER_LENGTH + at];
      if (at >= room || size > MAX_LABEL_LENGTH || at + size >= room) return false;
      for (const last = at + size; at <= last; at++) name[at] = LOWER_CASE[message[HEADER_LENGTH + at]];
    }
    this.nameLength = at;
    this.type = readU16(message, HEADER_LENGTH + at);
    this.class = readU16(message, HEADER_LENGTH + at + 2);
    this.questionEnd = HEADER_LENGTH + at + 4;
    return true;
  }

  #readRecords(): boolean {
    const { message, length } = this;
    const additional = readU16(message, 10);
    let at = this.questionEnd;
    for (let left = readU16(message, 6) + readU16(message, 8) + additional; left > 0; left--) {
      const owner = at;
      while (at < length && message[at] > 0 && message[at] <= MAX_LABEL_LENGTH) at += message[at] + 1;
      if (at >= length || (message[at] > 0 && message[at] < POINTER)) return false;
      const fields = at + (message[at] === 0 ? 1 : 2);
      const rdata = fields + RECORD_FIELDS_BYTES;
      if (rdata > length) return false;
      at = rdata + readU16(message, rdata - 2);
      if (at > length) return false;
      const type = readU16(message, fields);
      if (type === Type.TSIG) {
        // RFC 8945 §5.2: a TSIG is the last record of the additional section.
        if (left > 1 || additional === 0) return false;
        this.hasTsig = true;
      } else if (type === Type.OPT) {
        // RFC 6891 §6.1.1: at most one OPT, in the additional section, owned by the root.
        if (this.hasEdns || left > additional || !this.#readEdns(fields, at) || message[owner] !== 0) return false;
      }
    }
    return at === length;
  }

  #readEdns(fields: number, end: number): boolean {
    const { message } = this;
    let at = fields + RECORD_FIELDS_BYTES;
    while (at + 4 <= end) at += 4 + readU16(message, at + 2);
    if (at !== end) return false;
    this.hasEdns = true;
    this.udpPayload = readU16(message, fields + 2);
    this.ednsVersion = message[fields + 5];
    this.dnssecOk = (message[fields + 6] & 0x80) !== 0;
    this.optionsAt = fields + RECORD_FIELDS_BYTES;
    this.optionsEnd = end;
    return true;
  }
}
