import type { Address } from "../address.ts";
import { readU16 } from "../bytes.ts";
import type { Zone } from "../image/zone.ts";
import { labelsOf } from "../name.ts";
import { EdnsOption, HEADER_LENGTH, MAX_MESSAGE_LENGTH, MIN_UDP_PAYLOAD, Type } from "../protocol.ts";
import { type AnswerSettings, type Client, type Transport, udpPayloadFor } from "./client.ts";
import type { Query } from "./query.ts";
import { NO_EXTENDED_ERROR, type Reply, Section } from "./reply.ts";

const OPT_BYTES = 11;
const OPTION_HEADER_BYTES = 4;
const DNSSEC_OK = 0x8000;
/** RFC 8467 §4.1. */
const PADDING_BLOCK = 468;
/** RFC 9660 §2.1, §4: the count of the zone's labels, the type SOA-SERIAL, which is 0, and the serial. */
const ZONE_VERSION_BYTES = 6;
const NO_BYTES = new Uint8Array(0);

/** The OPT record of a reply (RFC 6891): sized before the records are written, and written after them. */
export class ReplyEdns {
  /** The most that the whole reply may take. */
  size = 0;
  /** Where the options lie in the finished reply. Both are 0 when it has no OPT. */
  optionsAt = 0;
  optionsEnd = 0;
  readonly #query: Query;
  readonly #reply: Reply;
  #nsid: Uint8Array = NO_BYTES;
  /** Where the client subnet to be echoed lies in the query, or 0. */
  #subnet = 0;
  #scope = 0;
  #cookie: Uint8Array = NO_BYTES;
  #reportChannel: Uint8Array = NO_BYTES;
  /** Where the query's ZONEVERSION lies, or 0. */
  #versionAsked = 0;
  #versioned: Zone | undefined = undefined;
  #ourPayload = 0;
  #transport: Transport = "udp";

  constructor(query: Query, reply: Reply) {
    this.#query = query;
    this.#reply = reply;
  }

  /** Decides on the size and the options, and returns the room to keep. `reserved` bytes are left for a signature. */
  prepare(settings: AnswerSettings, client: Client, reserved: number): number {
    const query = this.#query;
    const { transport } = client;
    const { nsid, clientSubnet } = settings;
    this.#ourPayload = udpPayloadFor(client, settings);
    // RFC 6891 §6.2.5, RFC 8484 §6: the advertised size binds UDP alone.
    const advertised = query.hasEdns ? Math.min(query.udpPayload, this.#ourPayload) : 0;
    this.size = (transport === "udp" ? Math.max(MIN_UDP_PAYLOAD, advertised) : MAX_MESSAGE_LENGTH) - reserved;
    this.#transport = transport;
    this.optionsAt = this.optionsEnd = this.#scope = 0;
    this.#cookie = this.#reportChannel = NO_BYTES;
    this.#versioned = undefined;
    const understood = query.ednsVersion === 0;
    this.#nsid = understood && query.findOption(EdnsOption.NSID) !== 0 ? nsid : NO_BYTES;
    this.#subnet = understood && clientSubnet ? query.findOption(EdnsOption.CLIENT_SUBNET) : 0;
    this.#versionAsked = understood ? query.findOption(EdnsOption.ZONE_VERSION) : 0;
    if (!query.hasEdns) return 0;
    const nsidBytes = this.#nsid.length > 0 ? OPTION_HEADER_BYTES + this.#nsid.length : 0;
    const subnetBytes = this.#subnet !== 0 ? OPTION_HEADER_BYTES + query.optionLength(this.#subnet) : 0;
    const versionBytes = this.#versionAsked !== 0 ? OPTION_HEADER_BYTES + ZONE_VERSION_BYTES : 0;
    return OPT_BYTES + nsidBytes + subnetBytes + versionBytes;
  }

  /** RFC 9660 §3.2.1: a query has the option once, and empty. */
  get hasBadZoneVersion(): boolean {
    const at = this.#versionAsked;
    return at !== 0 && (this.#query.optionLength(at) > 0 || this.#query.findOption(EdnsOption.ZONE_VERSION, at) !== 0);
  }

  /** The answer comes from this version. */
  answerFrom(zone: Zone): void {
    if (this.#versionAsked !== 0) this.#versioned = zone;
  }

  /** Before any record is written. */
  setReportChannel(agentDomain: Uint8Array): void {
    if (this.#reportChannel.length > 0) this.#reply.limit += OPTION_HEADER_BYTES + this.#reportChannel.length;
    this.#reportChannel = agentDomain;
    this.#reply.limit -= OPTION_HEADER_BYTES + agentDomain.length;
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

  /** The network that the query is asked for, unless it names none (RFC 7871 §7.1.2). */
  get clientSubnet(): { address: Address; prefixLength: number } | undefined {
    const { message } = this.#query;
    const at = this.#subnet;
    if (at === 0 || message[at + 2] === 0) return undefined;
    const address = new Uint8Array(readU16(message, at) === 1 ? 4 : 16);
    address.set(message.subarray(at + 4, at + this.#query.optionLength(at)));
    return { address, prefixLength: message[at + 2] };
  }

  /** The answer holds for no wider a network than this. */
  narrowScope(prefixLength: number): void {
    this.#scope = Math.max(this.#scope, prefixLength);
  }

  /** Before any record is written. */
  setCookie(cookie: Uint8Array): void {
    this.#cookie = cookie;
    this.#reply.limit -= OPTION_HEADER_BYTES + cookie.length;
  }

  /** Finds the OPT of a reply that `Reply.adopt` took on. */
  adopt(): void {
    const reply = this.#reply;
    const { view, length } = reply;
    let at = view.getUint16(4) === 0 ? HEADER_LENGTH : reply.afterName(HEADER_LENGTH) + 4;
    for (let rdata = reply.afterName(at) + 10; rdata <= length; rdata = reply.afterName(at) + 10) {
      at = rdata + view.getUint16(rdata - 2);
      if (at > length || view.getUint16(rdata - 10) !== Type.OPT) continue;
      reply.rcode |= view.getUint8(rdata - 6) << 4;
      this.optionsAt = rdata;
      this.optionsEnd = at;
    }
  }

  /** For an adopted reply. One that has a cookie, or has no room, or does not end in its OPT, stays as it is. */
  appendCookie(cookie: Uint8Array): void {
    const reply = this.#reply;
    this.#cookie = cookie;
    if (this.optionsEnd !== reply.length || this.#find(EdnsOption.COOKIE) !== 0) return;
    reply.limit = this.size;
    this.#addOption(EdnsOption.COOKIE, cookie, 0, cookie.length);
    this.#close();
    this.padAgain();
  }

  /** For an adopted reply that ends in its OPT: a module may have changed its size since it was padded. */
  padAgain(): void {
    const reply = this.#reply;
    if (!this.#isPadded || this.optionsEnd !== reply.length) return;
    const { view } = reply;
    const old = this.#find(EdnsOption.PADDING);
    if (old !== 0) {
      const end = Math.min(old + OPTION_HEADER_BYTES + view.getUint16(old + 2), reply.length);
      new Uint8Array(view.buffer, view.byteOffset).copyWithin(old, end, reply.length);
      reply.length -= end - old;
    }
    reply.limit = this.size;
    this.#pad();
    this.#close();
  }

  /** Ends the reply with its OPT, if the query had one. An option that does not fit is left out. */
  write(): void {
    const query = this.#query;
    if (!query.hasEdns) return;
    const reply = this.#reply;
    const { view } = reply;
    const start = reply.length;
    view.setUint8(start, 0);
    view.setInt32(start + 1, (Type.OPT << 16) | this.#ourPayload);
    view.setInt32(start + 5, ((reply.rcode >> 4) << 24) | (query.dnssecOk ? DNSSEC_OK : 0));
    view.setUint16(Section.ADDITIONAL, reply.countOf(Section.ADDITIONAL) + 1);
    reply.length += OPT_BYTES;
    reply.limit = this.size;
    this.optionsAt = reply.length;

    if (this.#nsid.length > 0) this.#addOption(EdnsOption.NSID, this.#nsid, 0, this.#nsid.length);
    if (this.#subnet !== 0 && !this.hasBadSubnet) {
      const data = this.#addOption(
        EdnsOption.CLIENT_SUBNET,
        query.message,
        this.#subnet,
        query.optionLength(this.#subnet),
      );
      // RFC 7871 §7.2.1: scope 0 says that the answer is the same for every client.
      if (data !== 0) view.setUint8(data + 3, this.#scope);
    }
    if (this.#cookie.length > 0) this.#addOption(EdnsOption.COOKIE, this.#cookie, 0, this.#cookie.length);
    const channel = this.#reportChannel;
    if (channel.length > 0) this.#addOption(EdnsOption.REPORT_CHANNEL, channel, 0, channel.length);
    if (this.#versioned !== undefined) this.#addVersion(this.#versioned);
    if (reply.extendedError !== NO_EXTENDED_ERROR) {
      const data = this.#addOption(EdnsOption.EXTENDED_ERROR, NO_BYTES, 0, 2);
      if (data !== 0) view.setUint16(data, reply.extendedError);
    }
    if (this.#isPadded) this.#pad();
    this.#close();
  }

  /** RFC 7830 §4, §6: pad the reply to a padded query, but only where it is encrypted. RFC 9250 §5.4: over QUIC, any. */
  get #isPadded(): boolean {
    const transport = this.#transport;
    if (transport === "udp" || transport === "tcp") return false;
    return transport === "quic" || this.#query.findOption(EdnsOption.PADDING) !== 0;
  }

  #addVersion({ origin, serial }: Zone): void {
    const data = this.#addOption(EdnsOption.ZONE_VERSION, NO_BYTES, 0, ZONE_VERSION_BYTES);
    if (data === 0) return;
    this.#reply.view.setUint8(data, labelsOf(origin).length);
    this.#reply.view.setUint32(data + 2, serial);
  }

  #pad(): void {
    const unpadded = this.#reply.length + OPTION_HEADER_BYTES;
    const padded = Math.min(Math.ceil(unpadded / PADDING_BLOCK) * PADDING_BLOCK, this.size);
    this.#addOption(EdnsOption.PADDING, NO_BYTES, 0, Math.max(padded - unpadded, 0));
  }

  /** Where an option of an adopted reply starts, or 0. */
  #find(code: number): number {
    const { view } = this.#reply;
    for (let at = this.optionsAt; at + 4 <= this.optionsEnd; at += 4 + view.getUint16(at + 2)) {
      if (view.getUint16(at) === code) return at;
    }
    return 0;
  }

  #close(): void {
    this.optionsEnd = this.#reply.length;
    this.#reply.view.setUint16(this.optionsAt - 2, this.optionsEnd - this.optionsAt);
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
