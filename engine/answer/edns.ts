import { readU16 } from "../bytes.ts";
import { EdnsOption, Type } from "../protocol.ts";
import type { Query } from "./query.ts";
import { NO_EXTENDED_ERROR, type Reply, Section } from "./reply.ts";
import type { AnswerSettings } from "./snapshot.ts";

const OPT_BYTES = 11;
const OPTION_HEADER_BYTES = 4;
const DNSSEC_OK = 0x8000;
/** RFC 8467 §4.1. */
const PADDING_BLOCK = 468;
const NO_BYTES = new Uint8Array(0);

/** The OPT record of a reply (RFC 6891): sized before the records are written, and written after them. */
export class ReplyEdns {
  readonly #query: Query;
  readonly #reply: Reply;
  #nsid: Uint8Array = NO_BYTES;
  /** Where the client subnet to be echoed lies in the query, or 0. */
  #subnet = 0;

  constructor(query: Query, reply: Reply) {
    this.#query = query;
    this.#reply = reply;
  }

  /** Decides on the options and returns the room to keep for the record. */
  prepare({ nsid, clientSubnet }: AnswerSettings): number {
    const query = this.#query;
    const understood = query.ednsVersion === 0;
    this.#nsid = understood && query.findOption(EdnsOption.NSID) !== 0 ? nsid : NO_BYTES;
    this.#subnet = understood && clientSubnet ? query.findOption(EdnsOption.CLIENT_SUBNET) : 0;
    if (!query.hasEdns) return 0;
    const nsidBytes = this.#nsid.length > 0 ? OPTION_HEADER_BYTES + this.#nsid.length : 0;
    const subnetBytes = this.#subnet !== 0 ? OPTION_HEADER_BYTES + query.optionLength(this.#subnet) : 0;
    return OPT_BYTES + nsidBytes + subnetBytes;
  }

  /** RFC 7871 §6: a known family, and just the address bytes that the prefix covers. */
  get hasBadSubnet(): boolean {
    if (this.#subnet === 0) return false;
    const { message } = this.#query;
    const length = this.#query.optionLength(this.#subnet);
    const family = length < 4 ? 0 : readU16(message, this.#subnet);
    const prefix = message[this.#subnet + 2];
    return (family !== 1 && family !== 2) || prefix > (family === 1 ? 32 : 128) || length !== 4 + ((prefix + 7) >> 3);
  }

  /** `size` is the most that the whole reply may take. An option that would pass it is left out. */
  write(udpPayload: number, size: number, encrypted: boolean): void {
    const query = this.#query;
    const reply = this.#reply;
    const { view } = reply;
    const start = reply.length;
    view.setUint8(start, 0);
    view.setInt32(start + 1, (Type.OPT << 16) | udpPayload);
    view.setInt32(start + 5, ((reply.rcode >> 4) << 24) | (query.dnssecOk ? DNSSEC_OK : 0));
    view.setUint16(Section.ADDITIONAL, reply.countOf(Section.ADDITIONAL) + 1);
    reply.length += OPT_BYTES;
    reply.limit = size;

    if (this.#nsid.length > 0) this.#addOption(EdnsOption.NSID, this.#nsid, 0, this.#nsid.length);
    if (this.#subnet !== 0 && !this.hasBadSubnet) {
      const data = this.#addOption(
        EdnsOption.CLIENT_SUBNET,
        query.message,
        this.#subnet,
        query.optionLength(this.#subnet),
      );
      // RFC 7871 §7.2.1: scope 0 says that the answer is the same for every client.
      if (data !== 0) view.setUint8(data + 3, 0);
    }
    if (reply.extendedError !== NO_EXTENDED_ERROR) {
      const data = this.#addOption(EdnsOption.EXTENDED_ERROR, NO_BYTES, 0, 2);
      if (data !== 0) view.setUint16(data, reply.extendedError);
    }
    // RFC 7830 §4, §6: pad the reply to a padded query, but only where it is encrypted.
    if (encrypted && query.findOption(EdnsOption.PADDING) !== 0) {
      const unpadded = reply.length + OPTION_HEADER_BYTES;
      const padded = Math.min(Math.ceil(unpadded / PADDING_BLOCK) * PADDING_BLOCK, size);
      this.#addOption(EdnsOption.PADDING, NO_BYTES, 0, Math.max(padded - unpadded, 0));
    }
    view.setUint16(start + OPT_BYTES - 2, reply.length - start - OPT_BYTES);
  }

  /** Fills what `source` lacks with zeros. Returns where the data starts, or 0 if there is no room. */
  #addOption(code: number, source: Uint8Array, start: number, length: number): number {
    const reply = this.#reply;
    const data = reply.length + OPTION_HEADER_BYTES;
    if (data + length > reply.limit) return 0;
    reply.view.setInt32(reply.length, (code << 16) | length);
    for (let i = 0; i < length; i++) reply.view.setUint8(data + i, start + i < source.length ? source[start + i] : 0);
    reply.length = data + length;
    return data;
  }
}
