import { udpPayloadFor } from "../../../engine/answer/client.ts";
import type { AnswerSettings, Transport } from "../../../engine/answer/snapshot.ts";
import { tooLargeFor } from "../../../engine/forward/reply.ts";
import { canonicalText } from "../../../engine/name.ts";
import { Class, EdnsOption, MAX_MESSAGE_LENGTH, MIN_UDP_PAYLOAD, Rcode } from "../../../engine/protocol.ts";
import { appendTsig, malformedTsig, readTsig, type Tsig, TsigError } from "../../../engine/tsig/record.ts";
import { decodeMessage, encodeMessage, type Message, type MessageHead, replyTo } from "../../../engine/wire/message.ts";
import type { Config, TsigKey } from "../../../schema/config/config.ts";
import { TsigChain } from "../../client/remote/tsig-chain.ts";
import type { Clock } from "../../platform/clock.ts";
import type { Request } from "../serve/request.ts";

const NO_BYTES = new Uint8Array(0);

/** The way back to the sender of one request: it checks the request's signature and signs what is sent. */
export class ReplyChannel {
  readonly request: Request;
  readonly message: Message;
  readonly #payload: number;
  #tsig: Tsig | undefined;
  #chain: TsigChain | undefined;

  constructor(request: Request, message: Message, settings: AnswerSettings) {
    this.request = request;
    this.message = message;
    this.#payload = udpPayloadFor(request.client, settings);
  }

  /** Set once the request's MAC has been found right. */
  get key(): TsigKey | undefined {
    return this.#chain?.key;
  }

  get overhead(): number {
    return this.#chain?.overhead ?? 0;
  }

  get room(): number {
    const udpSize = Math.max(MIN_UDP_PAYLOAD, Math.min(this.message.edns?.payload ?? 0, this.#payload));
    return (this.request.client.transport === "udp" ? udpSize : MAX_MESSAGE_LENGTH) - this.overhead;
  }

  /** A `TsigError`, which is NONE for an unsigned request too. Throws InputError for a malformed signature. */
  verify(keys: Config["key"], clock: Clock): number {
    if (this.message.tsig === undefined) return TsigError.NONE;
    const { record, offset } = this.message.tsig;
    // RFC 8945 §4.2.
    if (record.class !== Class.ANY || record.ttl !== 0) throw malformedTsig("does not have class ANY and TTL 0");
    this.#tsig = readTsig(record.rdata);
    const key = keys.get(canonicalText(record.owner));
    if (key === undefined) return TsigError.BADKEY;
    const chain = new TsigChain(key, clock);
    const error = chain.verify(this.request.message, offset, this.#tsig);
    if (error !== TsigError.BADKEY && error !== TsigError.BADSIG) this.#chain = chain;
    return error;
  }

  head(rcode: number, extendedError?: number): MessageHead {
    const head = replyTo(this.message, rcode, this.#payload);
    if (head.edns === undefined || extendedError === undefined) return head;
    const options = [{ code: EdnsOption.EXTENDED_ERROR, data: Uint8Array.of(0, extendedError) }];
    return { ...head, edns: { ...head.edns, options } };
  }

  send(reply: Uint8Array): Promise<void> {
    const fitting = reply.length <= this.room ? reply : truncated(reply, this.request.client.transport);
    return this.request.send(this.#chain?.sign(fitting) ?? fitting);
  }

  reply(rcode: number, extendedError?: number): Promise<void> {
    return this.send(encodeMessage(this.head(rcode, extendedError)));
  }

  /** NOTAUTH, and for a signed request the TSIG error. */
  refuse(error: number, extendedError?: number): Promise<void> {
    const reply = encodeMessage(this.head(Rcode.NOTAUTH, extendedError));
    const keyName = this.message.tsig?.record.owner;
    if (this.#tsig === undefined || keyName === undefined) return this.request.send(reply);
    if (this.#chain && error !== TsigError.BADKEY) {
      return this.request.send(this.#chain.signError(reply, error, this.#tsig));
    }
    // RFC 8945 §5.3.2: a fault in the key or the MAC gets a reply with no MAC.
    return this.request.send(appendTsig(reply, keyName, { ...this.#tsig, mac: NO_BYTES, other: NO_BYTES, error }));
  }
}

/** RFC 8945 §5.3: where the signature does not fit, only the question is sent with it. */
function truncated(reply: Uint8Array, transport: Transport): Uint8Array {
  const { id, opcode, flags, questions, edns } = decodeMessage(reply);
  const bareEdns = edns && { ...edns, options: [] };
  return encodeMessage(tooLargeFor(transport, { id, opcode, flags, rcode: Rcode.NOERROR, questions, edns: bareEdns }));
}
