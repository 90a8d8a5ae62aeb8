import { PbfWriter } from "pbf";
import type { Tapped } from "../../../../engine/modules/tap.ts";
import { Opcode } from "../../../../engine/protocol.ts";
import type { OptionsOf } from "../running.ts";

// The numbers of dnstap.proto.
const Dnstap = { IDENTITY: 1, VERSION: 2, MESSAGE: 14, TYPE: 15 } as const;
const Field = {
  TYPE: 1,
  FAMILY: 2,
  PROTOCOL: 3,
  QUERY_ADDRESS: 4,
  RESPONSE_ADDRESS: 5,
  QUERY_PORT: 6,
  RESPONSE_PORT: 7,
  QUERY_SECONDS: 8,
  QUERY_NANOSECONDS: 9,
  QUERY: 10,
  RESPONSE_SECONDS: 12,
  RESPONSE_NANOSECONDS: 13,
  RESPONSE: 14,
} as const;
const PROTOCOLS = { udp: 1, tcp: 2, tls: 3, https: 4, quic: 7 };
const TYPE_MESSAGE = 1;
/** The type of each one's response is the next number. */
const AUTH_QUERY = 1;
const UPDATE_QUERY = 13;

/** Gathers dnstap messages as data frames of Frame Streams: each follows its length. */
export class DnstapFrames {
  readonly #options: OptionsOf<"mod-dnstap">;
  readonly #out = new PbfWriter();

  constructor(options: OptionsOf<"mod-dnstap">) {
    this.#options = options;
  }

  add(tapped: Tapped): void {
    if (tapped.isFirst && this.#options["log-queries"]) this.#addFrame(tapped, false);
    if (tapped.reply.length > 0) this.#addFrame(tapped, true);
  }

  finish(): Uint8Array {
    return this.#out.finish();
  }

  #addFrame(tapped: Tapped, isReply: boolean): void {
    const out = this.#out;
    const { identity, version } = this.#options;
    const start = out.pos;
    out.writeFixed32(0);
    if (identity) out.writeStringField(Dnstap.IDENTITY, identity);
    if (version) out.writeStringField(Dnstap.VERSION, version);
    out.writeMessage(Dnstap.MESSAGE, () => this.#writeMessage(tapped, isReply), undefined);
    out.writeVarintField(Dnstap.TYPE, TYPE_MESSAGE);
    out.dataView.setUint32(start, out.pos - start - 4);
  }

  #writeMessage({ time, transport, address, port, local, localPort, query, reply }: Tapped, isReply: boolean): void {
    const out = this.#out;
    const queryType = ((query[2] >> 3) & 15) === Opcode.UPDATE ? UPDATE_QUERY : AUTH_QUERY;
    out.writeVarintField(Field.TYPE, isReply ? queryType + 1 : queryType);
    out.writeVarintField(Field.FAMILY, address.length === 4 ? 1 : 2);
    out.writeVarintField(Field.PROTOCOL, PROTOCOLS[transport]);
    out.writeBytesField(Field.QUERY_ADDRESS, address);
    if (local.length === address.length) out.writeBytesField(Field.RESPONSE_ADDRESS, local);
    out.writeVarintField(Field.QUERY_PORT, port);
    out.writeVarintField(Field.RESPONSE_PORT, localPort);
    out.writeVarintField(isReply ? Field.RESPONSE_SECONDS : Field.QUERY_SECONDS, Math.floor(time));
    out.writeFixed32Field(isReply ? Field.RESPONSE_NANOSECONDS : Field.QUERY_NANOSECONDS, Math.floor((time % 1) * 1e9));
    if (!isReply || this.#options["responses-with-queries"]) out.writeBytesField(Field.QUERY, query);
    if (isReply) out.writeBytesField(Field.RESPONSE, reply);
  }
}
