// Finished replies in memory that all threads share, so that a popular name is answered where its query arrives.
// The main thread appends them to a ring, and the others read without locks: a reader checks afterwards that the
// writer has not come round to what it copied. Numbers in an entry are big-endian.
//
//   entry  i32 audience, u8 variant, u8 name length, u16 type, i32 second stored, i32 second of expiry,
//          u16 flags and rcode, i16 extended error, three u16 section counts, u16 length of the records,
//          name, records, u16 offset of each TTL in the records

import type { Query } from "../answer/query.ts";
import { NO_EXTENDED_ERROR, type Reply } from "../answer/reply.ts";
import { concatBytes, readU16 } from "../bytes.ts";
import { hashKey } from "../image/key.ts";
import { lowerName } from "../name.ts";
import { EdnsOption, Flag, HEADER_LENGTH, Opcode } from "../protocol.ts";
import { skipName } from "../wire/freshness.ts";
import { COUNT_AT, FLAGS_AT, QUESTION_FIELDS_LENGTH, RCODE_MASK, RECORD_FIELDS_LENGTH } from "../wire/layout.ts";
import { MessageWriter } from "../wire/message-writer.ts";
import type { Message } from "../wire/parts.ts";
import { SECTIONS } from "../wire/parts.ts";
import type { UpstreamQuery } from "./query.ts";

const Cell = { SECOND: 0, WRITTEN: 1, GENERATION: 2, INDEX: 4 } as const;
const At = {
  AUDIENCE: 0,
  KIND: 4,
  STORED: 8,
  EXPIRY: 12,
  FLAGS: 16,
  ERROR: 18,
  COUNTS: 20,
  LENGTH: 26,
  NAME: 28,
} as const;
const WAYS = 4;
const RING_BYTES_PER_SLOT = 32;
const MAX_REPLY_BYTES = 4096;
const MAX_ENTRY_BYTES = 2 * MAX_REPLY_BYTES;
/** Positions must stay small integers, so after this many bytes the cache starts again. */
const MAX_WRITTEN = 2 ** 30;

/** Plain data, so that it can be sent to a thread. */
export interface PacketCache {
  /** The counters, and then the index: where each entry starts among all bytes ever written, or 0. */
  readonly cells: Int32Array;
  /** A power of two of bytes, and room for an entry that starts at their end. */
  readonly ring: DataView;
}

/** All that an answer depends on beside its name. */
function kindOf(flags: number, dnssecOk: boolean, nameLength: number, type: number): number {
  const variant = (flags & Flag.RD ? 1 : 0) | (flags & Flag.CD ? 2 : 0) | (dnssecOk ? 4 : 0);
  return (variant << 24) | (nameLength << 16) | type;
}

function bucketOf({ cells }: PacketCache, name: Uint8Array, length: number, kind: number, audience: number): number {
  return (
    Cell.INDEX + (hashKey(name, 0, length, kind ^ Math.imul(audience, 0x9e3779b1)) & (cells.length - Cell.INDEX - WAYS))
  );
}

function hasKey(ring: DataView, at: number, name: Uint8Array, length: number, kind: number, audience: number): boolean {
  if (ring.getInt32(at + At.KIND) !== kind || ring.getInt32(at + At.AUDIENCE) !== audience) return false;
  for (let i = 0; i < length; i++) if (ring.getUint8(at + At.NAME + i) !== name[i]) return false;
  return true;
}

function isOverwritten({ cells, ring }: PacketCache, position: number): boolean {
  return Atomics.load(cells, Cell.WRITTEN) - position > ring.byteLength - MAX_ENTRY_BYTES;
}

/**
 * Makes `reply` the stored one, if there is one that fits. Otherwise its head is as it was. It allocates nothing.
 * `audience` tells apart the clients that different resolvers take.
 */
export function answerFromPackets(cache: PacketCache, query: Query, audience: number, reply: Reply): boolean {
  const { cells, ring } = cache;
  const { name, nameLength } = query;
  const kind = kindOf(query.flags, query.dnssecOk, nameLength, query.type);
  const generation = Atomics.load(cells, Cell.GENERATION);
  const bucket = bucketOf(cache, name, nameLength, kind, audience);
  for (let slot = bucket; slot < bucket + WAYS; slot++) {
    const position = Atomics.load(cells, slot);
    const at = position & (ring.byteLength - MAX_ENTRY_BYTES - 1);
    if (position === 0 || !hasKey(ring, at, name, nameLength, kind, audience)) continue;
    const now = cells[Cell.SECOND];
    if (now >= ring.getInt32(at + At.EXPIRY) || !copyRecords(ring, at, query, reply, now)) return false;
    const word = ring.getUint16(at + At.FLAGS);
    const error = ring.getInt16(at + At.ERROR);
    const answers = ring.getUint16(at + At.COUNTS);
    const others = ring.getInt32(at + At.COUNTS + 2);
    const length = query.questionEnd + ring.getUint16(at + At.LENGTH);
    if (isOverwritten(cache, position) || Atomics.load(cells, Cell.GENERATION) !== generation) return false;
    // RFC 6840 §5.8: AD is only for a client that has shown that it understands it.
    reply.flags = word & ~RCODE_MASK & (query.dnssecOk ? ~0 : query.flags | ~Flag.AD);
    reply.rcode = word & RCODE_MASK;
    reply.extendedError = error;
    reply.length = length;
    reply.view.setUint16(COUNT_AT.answers, answers);
    reply.view.setInt32(COUNT_AT.authorities, others);
    return true;
  }
  return false;
}

/** What it reads may be half overwritten, so it trusts no length. */
function copyRecords(ring: DataView, at: number, query: Query, { view, limit }: Reply, now: number): boolean {
  const length = ring.getUint16(at + At.LENGTH);
  const count =
    ring.getUint16(at + At.COUNTS) + ring.getUint16(at + At.COUNTS + 2) + ring.getUint16(at + At.COUNTS + 4);
  const from = at + At.NAME + query.nameLength;
  const to = query.questionEnd;
  // The extended error needs room too.
  if (to + length + 6 > Math.min(limit, MAX_REPLY_BYTES) || count > length / 4) return false;
  for (let i = 0; i < length; i += 4) view.setInt32(to + i, ring.getInt32(from + i, true), true);
  const age = now - ring.getInt32(at + At.STORED);
  for (let i = 0; i < count; i++) {
    const ttlAt = to + Math.min(ring.getUint16(from + length + 2 * i), length);
    view.setInt32(ttlAt, Math.max(view.getInt32(ttlAt) - age, 0));
  }
  return true;
}

/** The one thread that fills a cache, and tells it the time. */
export class PacketCacheWriter {
  readonly cache: PacketCache;
  readonly #size: number;

  /** `size` is a power of two. */
  constructor(size: number) {
    this.#size = size;
    const cells = new Int32Array(new SharedArrayBuffer(4 * (Cell.INDEX + size / RING_BYTES_PER_SLOT)));
    this.cache = { cells, ring: new DataView(new SharedArrayBuffer(size + MAX_ENTRY_BYTES)) };
  }

  set second(second: number) {
    Atomics.store(this.cache.cells, Cell.SECOND, second);
  }

  clear(): void {
    const { cells } = this.cache;
    if (cells[Cell.WRITTEN] === 0) return;
    cells.fill(0, Cell.INDEX);
    Atomics.add(cells, Cell.GENERATION, 1);
    Atomics.store(cells, Cell.WRITTEN, 0);
  }

  /** Keeps the answer for `seconds`, unless it is large or has more to say in its EDNS than one code. */
  put({ question, flags, dnssecOk }: UpstreamQuery, audience: number, answer: Message, seconds: number): void {
    const { cells, ring } = this.cache;
    const errors = answer.edns?.options.filter(({ code }) => code === EdnsOption.EXTENDED_ERROR) ?? [];
    if (errors.length > 1 || errors.some(({ data }) => data.length !== 2)) return;
    const name = lowerName(question.name);
    const head = { id: 0, opcode: Opcode.QUERY, rcode: answer.rcode, questions: [{ ...question, name }] };
    const writer = new MessageWriter(
      { ...head, flags: Flag.QR | Flag.RA | flags | (answer.flags & Flag.AD) },
      MAX_REPLY_BYTES,
    );
    if (!SECTIONS.every((section) => answer[section].every((record) => writer.add(section, record, record.class))))
      return;
    const message = writer.finish();
    const records = message.subarray(HEADER_LENGTH + name.length + QUESTION_FIELDS_LENGTH);
    const ttls = ttlOffsets(records);

    const position = this.#reserve(At.NAME + name.length + records.length + ttls.length);
    const at = position & (this.#size - 1);
    const kind = kindOf(flags, dnssecOk, name.length, question.type);
    const entry = new Uint8Array(ring.buffer, at);
    ring.setInt32(at + At.AUDIENCE, audience);
    ring.setInt32(at + At.KIND, kind);
    ring.setInt32(at + At.STORED, cells[Cell.SECOND]);
    ring.setInt32(at + At.EXPIRY, cells[Cell.SECOND] + seconds);
    ring.setUint16(at + At.FLAGS, readU16(message, FLAGS_AT));
    ring.setInt16(at + At.ERROR, errors.length > 0 ? readU16(errors[0].data, 0) : NO_EXTENDED_ERROR);
    entry.set(message.subarray(COUNT_AT.answers, HEADER_LENGTH), At.COUNTS);
    ring.setUint16(at + At.LENGTH, records.length);
    entry.set(concatBytes([name, records, Uint8Array.from(ttls)]), At.NAME);

    const bucket = bucketOf(this.cache, name, name.length, kind, audience);
    const slots = [...cells.subarray(bucket, bucket + WAYS)];
    const same = slots.findIndex(
      (old) => old !== 0 && hasKey(ring, old & (this.#size - 1), name, name.length, kind, audience),
    );
    Atomics.store(cells, bucket + (same >= 0 ? same : slots.indexOf(Math.min(...slots))), position);
  }

  /** Readers learn that the bytes are taken before they change. */
  #reserve(length: number): number {
    const { cells } = this.cache;
    if (cells[Cell.WRITTEN] > MAX_WRITTEN - MAX_ENTRY_BYTES) this.clear();
    const position = Math.max(cells[Cell.WRITTEN], 1);
    Atomics.store(cells, Cell.WRITTEN, position + length);
    return position;
  }
}

/** As bytes. */
function ttlOffsets(records: Uint8Array): number[] {
  const offsets: number[] = [];
  for (let at = 0; at < records.length; ) {
    const fieldsAt = skipName(records, at);
    offsets.push((fieldsAt + 4) >> 8, (fieldsAt + 4) & 0xff);
    at = fieldsAt + RECORD_FIELDS_LENGTH + readU16(records, fieldsAt + 8);
  }
  return offsets;
}
