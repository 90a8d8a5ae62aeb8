import { equalBytes, writeU16 } from "../bytes.ts";
import { nameOfKey, relativeLengthOfKey, writeNameOfKey } from "../image/key.ts";
import { firstSet, nextSet, SET_HEADER_BYTES, setCount, ttlOfSet, typeOfSet } from "../image/node.ts";
import { entryAt, entryCount, keyAt, valueAt } from "../image/page.ts";
import { leavesOf } from "../image/tree.ts";
import type { Zone } from "../image/zone.ts";
import { formatName, MAX_NAME_LENGTH, type Name } from "../name.ts";
import { InputError } from "../problem.ts";
import { Class, HEADER_LENGTH } from "../protocol.ts";
import { COUNT_AT, MAX_POINTER_TARGET, POINTER_TAG } from "../wire/layout.ts";
import { encodeMessage, type MessageHead } from "../wire/message.ts";

/** Type, class and TTL. The RDATA's length comes with the RDATA from the image. */
const FIELD_BYTES = 8;
const TO_QUESTION = Uint8Array.of(POINTER_TAG, HEADER_LENGTH);

export function recordTooLarge(owner: Name): InputError {
  return new InputError({ cause: `a record of ${formatName(owner)} fits in no message`, fix: "make it shorter" });
}

/** RFC 5936 §2.2: the SOA, every other record, and the SOA again. Each message has `head` and at most `room` bytes. */
export function* axfrMessages(zone: Zone, head: MessageHead, room: number): Generator<Uint8Array> {
  const { arena, layout } = zone;
  const writer = new AxfrWriter(zone, head, room);
  writer.addSoa();
  writer.addNode(layout.apex);
  for (const top of [layout.namesTop, layout.hashedTop]) {
    for (const leaf of leavesOf(arena, top)) {
      for (let i = 0, count = entryCount(arena, leaf); i < count; i++) writer.addNode(entryAt(arena, leaf, i));
      if (writer.finished.length > 0) yield* writer.finished.splice(0);
    }
  }
  writer.addSoa();
  writer.endMessage();
  yield* writer.finished;
}

/** Copies records from the image into messages, with no object for each. Only owners are compressed. */
class AxfrWriter {
  readonly finished: Uint8Array[] = [];
  readonly #zone: Zone;
  readonly #opt: Uint8Array;
  readonly #bytes: Uint8Array;
  readonly #view: DataView;
  readonly #recordsAt: number;
  /** How an owner ends. A question in other letter case would change the names (RFC 5936 §3.4). */
  readonly #suffix: Uint8Array;
  readonly #owner = new Uint8Array(MAX_NAME_LENGTH + 1);
  #ownerLength = 0;
  #entry = 0;
  /** Where this message has the current owner, or 0. */
  #ownerAt = 0;
  #length: number;
  #count = 0;

  constructor(zone: Zone, head: MessageHead, room: number) {
    const empty = encodeMessage(head);
    this.#zone = zone;
    this.#recordsAt = this.#length = encodeMessage({ ...head, edns: undefined }).length;
    this.#opt = empty.subarray(this.#recordsAt);
    this.#bytes = new Uint8Array(room - this.#opt.length);
    this.#bytes.set(empty);
    this.#view = new DataView(this.#bytes.buffer);
    this.#suffix =
      zone.origin.length > 2 && equalBytes(head.questions[0].name, zone.origin) ? TO_QUESTION : zone.origin;
  }

  addSoa(): void {
    this.#setOwner(this.#zone.layout.apex);
    this.#addSet(this.#zone.soaSet);
  }

  addNode(entry: number): void {
    const { arena, soaSet } = this.#zone;
    this.#setOwner(entry);
    for (let left = setCount(arena, entry), set = firstSet(arena, entry); left > 0; left--, set = nextSet(arena, set)) {
      if (set !== soaSet) this.#addSet(set);
    }
  }

  endMessage(): void {
    const message = new Uint8Array(this.#length + this.#opt.length);
    message.set(this.#bytes.subarray(0, this.#length));
    message.set(this.#opt, this.#length);
    writeU16(message, COUNT_AT.answers, this.#count);
    this.finished.push(message);
    this.#length = this.#recordsAt;
    this.#count = this.#ownerAt = 0;
  }

  #setOwner(entry: number): void {
    const { arena } = this.#zone;
    const keyEnd = valueAt(arena, entry);
    writeNameOfKey(arena.bytes, entry + 2, keyEnd, this.#suffix, this.#owner);
    this.#ownerLength = relativeLengthOfKey(arena.bytes, entry + 2, keyEnd) + this.#suffix.length;
    this.#entry = entry;
    this.#ownerAt = 0;
  }

  #addSet(set: number): void {
    const { arena, origin } = this.#zone;
    const view = this.#view;
    for (let start = set + SET_HEADER_BYTES, setEnd = nextSet(arena, set); start < setEnd; ) {
      const end = start + 2 + arena.view.getUint16(start);
      const size = this.#ownerLength + FIELD_BYTES + end - start;
      // A message ends where pointers stop reaching. Only a single record may take it further.
      if (this.#count > 0 && this.#length + size > MAX_POINTER_TARGET) this.endMessage();
      if (this.#length + size > this.#bytes.length) throw recordTooLarge(nameOfKey(keyAt(arena, this.#entry), origin));
      this.#writeOwner();
      view.setInt32(this.#length, (typeOfSet(arena, set) << 16) | Class.IN);
      view.setInt32(this.#length + 4, ttlOfSet(arena, set));
      this.#length += FIELD_BYTES;
      this.#copy(arena.bytes, start, end);
      this.#count++;
      start = end;
    }
  }

  #writeOwner(): void {
    if (this.#ownerAt === 0 || this.#ownerLength <= 2) {
      this.#ownerAt = this.#length;
      this.#copy(this.#owner, 0, this.#ownerLength);
    } else {
      this.#view.setUint16(this.#length, (POINTER_TAG << 8) | this.#ownerAt);
      this.#length += 2;
    }
  }

  #copy(source: Uint8Array, start: number, end: number): void {
    const bytes = this.#bytes;
    const shift = this.#length - start;
    for (let at = start; at < end; at++) bytes[at + shift] = source[at];
    this.#length = end + shift;
  }
}
