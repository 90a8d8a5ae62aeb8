// The replies to an AXFR (RFC 5936 §2.2) or IXFR (RFC 1995 §4) request. Only SOA records move the state:
//
//   opening ─SOA(new)─> opened ─other record──> whole ─SOA(new)──────────────────────────> done
//                          └────SOA(ours)─────> removing ─SOA(n)─> adding ─SOA(new), n = new─┘
//                                                   ^────────SOA(n)──┘

import { readU16, writeU16 } from "../bytes.ts";
import { InputError } from "../problem.ts";
import { Flag, Rcode, rcodeName, Type } from "../protocol.ts";
import { isLaterSerial } from "../serial.ts";
import { COUNT_AT, FLAGS_AT, RCODE_MASK } from "../wire/layout.ts";
import type { OneChange } from "./assemble.ts";
import { badReply, RecordWalk } from "./record-walk.ts";

type TransferForm = "whole" | "differences";

type State =
  | { readonly kind: "opening" | "opened" | "whole" | "removing" }
  | { readonly kind: "adding"; readonly serial: number }
  | { readonly kind: "done"; readonly form: TransferForm };

/** Where one change of an IXFR begins. */
interface ChangeStart {
  readonly message: number;
  /** How many SOA records the messages before that one hold. */
  readonly soasBefore: number;
}

/** No zone image is larger, so this holds with no `zone-max-size` too. */
const MAX_STREAM_BYTES = 2 ** 31 - 1;

export function tooLarge(maxSize: number): InputError {
  return new InputError({ cause: `the zone is over zone-max-size, ${maxSize} bytes`, fix: "raise the limit" });
}

/** Follows a transfer to its end and keeps the messages. Their records are read later, perhaps in another thread. */
export class IncomingTransfer {
  readonly messages: Uint8Array[] = [];
  bytes = 0;
  readonly #base: number | undefined;
  readonly #maxSize: number;
  #state: State = { kind: "opening" };
  #serial = 0;
  #recordBytes = 0;
  #soas = 0;
  readonly #starts: ChangeStart[] = [];

  /** `base` is the serial that an IXFR asked from. */
  constructor(base: number | undefined, maxSize = Number.POSITIVE_INFINITY) {
    this.#base = base;
    this.#maxSize = maxSize;
  }

  /** What the transfer holds, if this message ends it. Throws InputError. */
  feed(message: Uint8Array): TransferForm | undefined {
    const bits = readU16(message, FLAGS_AT);
    if ((bits & RCODE_MASK) !== Rcode.NOERROR) throw badReply(`the reply is ${rcodeName(bits & RCODE_MASK)}`);
    if (bits & Flag.TC) throw badReply("a message is truncated");
    // Or a remote could hold us for ever with messages that no size limit counts.
    if (readU16(message, COUNT_AT.answers) === 0) throw badReply("a message has no records");
    const soasBefore = this.#soas;
    for (const walk = new RecordWalk(message, "answers"); walk.next(); ) {
      if (this.#state.kind === "done") throw badReply("records follow the last SOA");
      if (walk.type === Type.SOA) this.#state = this.#afterSoa(this.#state, walk.serial);
      else if (this.#state.kind === "opened") this.#state = { kind: "whole" };
      else if (this.#state.kind === "opening") throw badReply("the first record is not the SOA");
      if (walk.type !== Type.SOA) this.#recordBytes += walk.end - walk.start;
      else this.#soas++;
      if (walk.type === Type.SOA && this.#state.kind === "removing")
        this.#starts.push({ message: this.messages.length, soasBefore });
    }
    this.messages.push(message);
    this.bytes += message.length;
    // Compressed records are the smaller, so this stops a flood early, and the finished zone is measured again.
    // Differences may remove a whole zone and add another.
    if (this.#recordBytes > this.#maxSize * (this.#base === undefined ? 1 : 2)) throw tooLarge(this.#maxSize);
    if (this.bytes + 2 * this.messages.length > MAX_STREAM_BYTES) throw badReply("the transfer is over 2 GiB");
    return this.#state.kind === "done" ? this.#state.form : undefined;
  }

  /** Known from the second record on. */
  get isWhole(): boolean {
    return this.#state.kind === "whole" || (this.#state.kind === "done" && this.#state.form === "whole");
  }

  /** Each change of an IXFR, with the messages that hold it. */
  get changes(): { messages: Uint8Array[]; only: OneChange }[] {
    return this.#starts.map(({ message, soasBefore }, index) => ({
      messages: this.messages.slice(message, 1 + (this.#starts[index + 1]?.message ?? Infinity)),
      only: { index, soasBefore },
    }));
  }

  #afterSoa(state: State, serial: number): State {
    if (state.kind === "opening") {
      if (this.#base !== undefined && !isLaterSerial(serial, this.#base)) {
        throw badReply(`it offers serial ${serial}, which is not later than ours`);
      }
      this.#serial = serial;
      return { kind: "opened" };
    }
    if (state.kind === "removing") return { kind: "adding", serial };
    if (state.kind === "adding") {
      if (serial !== state.serial)
        throw badReply(`the change to serial ${state.serial} is followed by one from ${serial}`);
      return serial === this.#serial ? { kind: "done", form: "differences" } : { kind: "removing" };
    }
    if (state.kind === "opened" && serial === this.#base) return { kind: "removing" };
    if (serial !== this.#serial) throw badReply(`an SOA has serial ${serial}, and the first had ${this.#serial}`);
    return { kind: "done", form: "whole" };
  }
}

/** The messages, each after its length, in memory that another thread can read without a copy. */
export function shareMessages(messages: readonly Uint8Array[]): Uint8Array {
  const stream = new Uint8Array(new SharedArrayBuffer(messages.reduce((bytes, { length }) => bytes + 2 + length, 0)));
  let at = 0;
  for (const message of messages) {
    writeU16(stream, at, message.length);
    stream.set(message, at + 2);
    at += 2 + message.length;
  }
  return stream;
}
