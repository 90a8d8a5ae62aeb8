import { randomInt } from "node:crypto";
import dnsPacket from "dns-packet";
import { toType } from "dns-packet/types.js";
import { recordText } from "./record-text.ts";
import { type ExchangeOptions, exchangeDoh, exchangeTcp, exchangeUdp, type Target } from "./transports.ts";

export interface QueryOptions {
  id?: number;
  /** The header's second word, such as `dnsPacket.RECURSION_DESIRED`. */
  flags?: number;
  /** Sets DO, and so adds EDNS. */
  dnssec?: boolean;
  /** Adds EDNS. Options are dns-packet's: `{ code: 3, data: Buffer.alloc(0) }`. */
  edns?: { size?: number; version?: number; options?: object[] };
}

export interface AskOptions extends QueryOptions, ExchangeOptions {
  tcp?: boolean;
}

export interface Reply {
  /** With the upper bits from EDNS. */
  rcode: string;
  /** Those set of AA, TC, RD, RA, AD and CD. */
  flags: string[];
  /** Records in the order received, as `www.example.org. 300 A 192.0.2.1`. */
  answer: string[];
  authority: string[];
  /** Without the OPT record. */
  additional: string[];
  edns?: { size: number; version: number; dnssec: boolean; options: { code: number; data: Buffer }[] };
  packet: dnsPacket.DecodedPacket;
  bytes: Buffer;
}

const FLAGS = ["AA", "TC", "RD", "RA", "AD", "CD"];
const EXTENDED_RCODES = { 16: "BADVERS", 23: "BADCOOKIE" };
const TYPES_NEWER_THAN_DNS_PACKET = { ZONEMD: "TYPE63", SVCB: "TYPE64", HTTPS: "TYPE65" };

/** `question` is `NAME [TYPE [CLASS]]`, such as `www.example.org AAAA`, `x.test TYPE99` or `id.server TXT CH`. */
export function encodeQuery(question: string, { id = randomInt(65536), flags, dnssec, edns }: QueryOptions = {}) {
  const [name, typeText = "A", questionClass = "IN"] = question.split(" ");
  const type = (TYPES_NEWER_THAN_DNS_PACKET[typeText] ?? typeText).replace(/^TYPE/, "UNKNOWN_");
  const opt = {
    name: ".",
    type: "OPT",
    udpPayloadSize: edns?.size ?? 1232,
    ednsVersion: edns?.version,
    flags: dnssec ? dnsPacket.DNSSEC_OK : 0,
    options: edns?.options,
  };
  const questions = [{ name, type, class: questionClass }];
  if (toType(type) === 0 && typeText !== "TYPE0") {
    throw new Error(`dns-packet does not know ${typeText}; write it as TYPE and its number`);
  }
  return dnsPacket.encode({ id, flags, questions, additionals: dnssec || edns ? [opt] : [] });
}

export function decodeReply(message: Uint8Array): Reply {
  const bytes = Buffer.from(message);
  const packet = dnsPacket.decode(bytes);
  if (dnsPacket.decode.bytes !== bytes.length) throw new Error(`bytes follow the message ${bytes.toString("hex")}`);
  const opt = packet.additionals.find((record) => record.type === "OPT");
  const rcode = ((opt?.extendedRcode ?? 0) << 4) | (packet.flags & 15);
  return {
    rcode: rcode < 16 ? packet.rcode : (EXTENDED_RCODES[rcode] ?? `RCODE_${rcode}`),
    flags: FLAGS.filter((flag) => packet[`flag_${flag.toLowerCase()}`]),
    answer: packet.answers.map(recordText),
    authority: packet.authorities.map(recordText),
    additional: packet.additionals.filter((record) => record !== opt).map(recordText),
    edns: opt && { size: opt.udpPayloadSize, version: opt.ednsVersion, dnssec: opt.flag_do, options: opt.options },
    packet,
    bytes,
  };
}

/** Asks a port over UDP or TCP, or a URL over DoH. A truncated reply is returned as it is; no reply is an error. */
export async function ask(server: Target | string | URL, question: string, options: AskOptions = {}): Promise<Reply> {
  const query = encodeQuery(question, options);
  const isUrl = typeof server === "string" || server instanceof URL;
  const bytes = await (isUrl ? exchangeDoh : options.tcp ? exchangeTcp : exchangeUdp)(server, query, options);
  if (!bytes) throw new Error(`no reply to ${question}`);
  const reply = decodeReply(bytes);
  if (reply.packet.id !== query.readUInt16BE(0) || !reply.packet.flag_qr) {
    throw new Error(`${bytes.toString("hex")} is not a reply to ${question}`);
  }
  return reply;
}

/** The zone's serial, or `undefined` while the server does not serve it. Made for `expect.poll`. */
export async function serialAt(server: Target | string | URL, zone: string): Promise<number | undefined> {
  const reply = await ask(server, `${zone} SOA`, { timeout: 1000 }).catch(() => undefined);
  return reply?.packet.answers.find((record) => record.type === "SOA")?.data.serial;
}
