import { equalNames } from "../../../engine/name.ts";
import { Rcode } from "../../../engine/protocol.ts";
import { stripTsig } from "../../../engine/tsig/record.ts";
import { RCODE_MASK } from "../../../engine/wire/layout.ts";
import type { Conversation } from "../../client/remote/conversation.ts";
import { ReplyVerifier } from "../../client/remote/reply-verifier.ts";
import { TsigChain } from "../../client/remote/tsig-chain.ts";
import type { Clock } from "../../platform/clock.ts";
import type { AuthorizedRequest } from "../../server/access/authorized-request.ts";

export interface Forwarded {
  readonly rcode: number;
  /** The primary's reply, if it is to the client's own message. */
  readonly reply?: Uint8Array;
}

/**
 * Passes an update to the primary (RFC 2136 §6), signed with the remote's key. If there is none, or the primary takes
 * no updates under it, the update goes as it came, and the primary judges the client's own signature.
 */
export async function forward(talk: Conversation, request: AuthorizedRequest, clock: Clock): Promise<Forwarded> {
  const { wire, message } = request;
  const { key } = talk.remote;
  if (key && !(request.key && equalNames(request.key.id, key.id))) {
    const chain = new TsigChain(key, clock);
    const reply = await talk.relay(chain.sign(message.tsig ? stripTsig(wire, message.tsig.offset) : wire));
    const rcode = reply[3] & RCODE_MASK;
    if (rcode !== Rcode.NOTAUTH && rcode !== Rcode.REFUSED) {
      const verifier = new ReplyVerifier(chain);
      verifier.check(reply);
      verifier.checkEnd();
      return { rcode };
    }
  }
  const reply = await talk.relay(wire);
  return { rcode: reply[3] & RCODE_MASK, reply };
}
