import { readU16, readU32 } from "../bytes.ts";
import { MAX_LABEL_LENGTH } from "../name.ts";
import { InputError } from "../problem.ts";
import { HEADER_LENGTH } from "../protocol.ts";
import {
  COUNT_AT,
  POINTER_TAG,
  QUESTION_COUNT_AT,
  QUESTION_FIELDS_LENGTH,
  RECORD_FIELDS_LENGTH,
} from "../wire/layout.ts";

export function badReply(cause: string): InputError {
  return new InputError({ cause, fix: "check the remote's log" });
}

/** Steps over a message's records without reading their names or data, which is all that a stream needs at first. */
export class RecordWalk {
  /** Where the current record starts, where its RDATA does, and where it ends. */
  start = 0;
  rdata = 0;
  end = HEADER_LENGTH;
  readonly #message: Uint8Array;
  #left: number;

  constructor(message: Uint8Array, part: "answers" | "all") {
    this.#message = message;
    this.#left = readU16(message, COUNT_AT.answers);
    if (part === "all") this.#left += readU16(message, COUNT_AT.authorities) + readU16(message, COUNT_AT.additionals);
    for (let left = readU16(message, QUESTION_COUNT_AT); left > 0; left--) {
      this.end = this.#afterName(this.end) + QUESTION_FIELDS_LENGTH;
    }
  }

  get type(): number {
    return readU16(this.#message, this.rdata - RECORD_FIELDS_LENGTH);
  }

  /** Of an SOA record. */
  get serial(): number {
    return readU32(this.#message, this.end - 20);
  }

  next(): boolean {
    if (this.#left === 0) return false;
    this.#left--;
    this.start = this.end;
    this.rdata = this.#afterName(this.start) + RECORD_FIELDS_LENGTH;
    this.end = this.rdata + readU16(this.#message, this.rdata - 2);
    if (this.end > this.#message.length) throw badReply("a message is cut short");
    return true;
  }

  #afterName(start: number): number {
    const message = this.#message;
    let at = start;
    while (at < message.length && message[at] > 0 && message[at] <= MAX_LABEL_LENGTH) at += message[at] + 1;
    if (message[at] === 0) return at + 1;
    if (message[at] >= POINTER_TAG) return at + 2;
    throw badReply("a message has a malformed name");
  }
}
