import { readU16 } from "../../../engine/bytes.ts";
import { InputError } from "../../../engine/problem.ts";
import { Rcode, rcodeName, Type } from "../../../engine/protocol.ts";
import { badReply, RecordWalk } from "../../../engine/transfer/record-walk.ts";
import { readTsig, TsigError, tsigErrorName } from "../../../engine/tsig/record.ts";
import { COUNT_AT, FLAGS_AT, RCODE_MASK } from "../../../engine/wire/layout.ts";
import type { TsigChain } from "./tsig-chain.ts";

/** RFC 8945 §5.3.1. */
const MAX_UNSIGNED_IN_A_ROW = 99;

/** Checks the replies to one signed request. Throws InputError. */
export class ReplyVerifier {
  readonly #chain: TsigChain;
  /** The first reply must be signed, so it starts with no allowance. */
  #unsignedInARow = MAX_UNSIGNED_IN_A_ROW;

  constructor(chain: TsigChain) {
    this.#chain = chain;
  }

  check(reply: Uint8Array): void {
    const walk = new RecordWalk(reply, "all");
    while (walk.next());
    if (readU16(reply, COUNT_AT.additionals) === 0 || walk.type !== Type.TSIG) return this.#passUnsigned(reply);
    const tsig = readTsig(reply.subarray(walk.rdata));
    if (tsig.error !== TsigError.NONE) throw keyProblem("the remote refused our signature", tsig.error);
    const error = this.#chain.verify(reply, walk.start, tsig);
    if (error !== TsigError.NONE) throw keyProblem("the reply's signature is refused", error);
    this.#unsignedInARow = 0;
  }

  /** Nothing that came may be used before this has passed. */
  checkEnd(): void {
    if (this.#unsignedInARow > 0) throw badReply("the last message is not signed");
  }

  #passUnsigned(reply: Uint8Array): void {
    const rcode = readU16(reply, FLAGS_AT) & RCODE_MASK;
    if (rcode !== Rcode.NOERROR) throw badReply(`the reply is ${rcodeName(rcode)}, and not signed`);
    if (++this.#unsignedInARow > MAX_UNSIGNED_IN_A_ROW) throw badReply("a message that must be signed is not");
    this.#chain.passUnsigned(reply);
  }
}

function keyProblem(what: string, error: number): InputError {
  const fix = error === TsigError.BADTIME ? "set both clocks" : "compare the key at both ends, and the remote's ACL";
  return new InputError({ cause: `${what} with ${tsigErrorName(error)}`, fix });
}
