import { anyAdmits, inAnyRange, type Routing } from "../forward/routing.ts";
import {
  Class,
  EdnsOption,
  ExtendedError,
  Flag,
  MAX_MESSAGE_LENGTH,
  MIN_UDP_PAYLOAD,
  Opcode,
  Rcode,
  Type,
} from "../protocol.ts";
import { AuthoritativeAnswer } from "./authoritative.ts";
import { answerChaos } from "./chaos.ts";
import { ReplyEdns } from "./edns.ts";
import { Parse, Query } from "./query.ts";
import { Reply } from "./reply.ts";
import type { Client, ServedZone, Snapshot } from "./snapshot.ts";

/** Whether a reply is the last word. If not, it is what to send when nobody has a better one. */
export const Outcome = {
  FINAL: 0,
  /** A transfer, NOTIFY or UPDATE, or a query with TSIG or EDNS EXPIRE: it takes keys, timers or a journal. */
  STATEFUL: 1,
  /** A query that another resolver of the chain takes or, with no chain, one for a name in none of our zones. */
  FOREIGN: 2,
} as const;
export type Outcome = (typeof Outcome)[keyof typeof Outcome];

/** Turns a request into a reply, synchronously and without allocating. One instance serves a whole thread. */
export class Responder {
  readonly query = new Query();
  readonly reply = new Reply(this.query);
  readonly authoritative = new AuthoritativeAnswer(this.query, this.reply);
  readonly #edns = new ReplyEdns(this.query, this.reply);
  /** These two describe the last request. */
  outcome: Outcome = Outcome.FINAL;
  zone: ServedZone | undefined = undefined;

  /**
   * Answers the first `length` bytes of `message` into `buffer`, which must hold the largest reply that the transport
   * allows. Returns the reply's length, or 0 for no reply. `reserved` bytes of that size are left for a signature.
   */
  respond(
    message: Uint8Array,
    length: number,
    client: Client,
    snapshot: Snapshot,
    buffer: DataView,
    reserved = 0,
  ): number {
    const { query, reply } = this;
    const { settings } = snapshot;
    this.outcome = Outcome.FINAL;
    this.zone = undefined;
    const parse = query.parse(message, length);
    if (parse === Parse.IGNORE) return 0;

    const ourPayload = client.address.length === 4 ? settings.udpPayloadIpv4 : settings.udpPayloadIpv6;
    // RFC 6891 §6.2.5, RFC 8484 §6: the advertised size binds UDP alone.
    let size = client.transport === "udp" ? MIN_UDP_PAYLOAD : MAX_MESSAGE_LENGTH;
    if (query.hasEdns) size = Math.max(size, Math.min(query.udpPayload, ourPayload));
    size -= reserved;
    reply.begin(buffer, size - this.#edns.prepare(settings));

    if (query.hasEdns && query.ednsVersion !== 0) reply.fail(Rcode.BADVERS);
    else if (parse === Parse.MALFORMED || this.#edns.hasBadSubnet) reply.fail(Rcode.FORMERR);
    else this.#route(client, snapshot);

    if (query.hasEdns) this.#edns.write(ourPayload, size, client.transport === "tls" || client.transport === "https");
    return reply.finish();
  }

  /** After `respond` has thrown: makes the reply a bare SERVFAIL and returns its length. */
  giveUp(): number {
    this.outcome = Outcome.FINAL;
    this.reply.fail(Rcode.SERVFAIL);
    return this.reply.finish();
  }

  #route(client: Client, snapshot: Snapshot): void {
    const { query, reply } = this;
    const { opcode, type } = query;
    const isTransfer = type === Type.AXFR || type === Type.IXFR;
    if (query.hasTsig) return this.#leaveToGateway(Rcode.NOTAUTH);
    if (query.class === Class.CH) return answerChaos(query, reply, snapshot.settings);
    if (query.class !== Class.IN && query.class !== Class.ANY) return reply.fail(Rcode.REFUSED);
    if (opcode === Opcode.NOTIFY || opcode === Opcode.UPDATE) return this.#leaveToGateway(Rcode.NOTAUTH);
    // RFC 5936 §4.2: there is no AXFR over UDP.
    if (opcode !== Opcode.QUERY || type === 0 || (type === Type.AXFR && client.transport === "udp")) {
      return reply.fail(Rcode.NOTIMP);
    }
    if (isTransfer) return this.#leaveToGateway(Rcode.NOTAUTH);

    // RFC 4035 §3.1.4.1: the DS at a zone's apex comes from the zone above, if we have that.
    const above =
      type === Type.DS && query.name[0] > 0 ? snapshot.zones.closest(query.name, query.name[0] + 1) : undefined;
    const { routing } = snapshot;
    const zone = routing?.authoritative === false ? undefined : (above ?? snapshot.zones.closest(query.name, 0));
    this.zone = zone;
    if (zone === undefined) {
      this.outcome = Outcome.FOREIGN;
      reply.fail(Rcode.REFUSED, ExtendedError.NOT_AUTHORITATIVE);
    } else if (zone.contents === undefined) {
      reply.fail(Rcode.SERVFAIL, ExtendedError.INVALID_DATA);
    } else {
      this.authoritative.answer(zone.contents, snapshot.settings.rotation);
      if (type === Type.SOA && query.findOption(EdnsOption.EXPIRE) !== 0) this.outcome = Outcome.STATEFUL;
    }
    if (routing !== undefined) this.#followChain(client, routing);
  }

  /** The reply so far is that of our zones. It stays as the fallback when another resolver has a turn. */
  #followChain({ address }: Client, routing: Routing): void {
    const { query, reply } = this;
    const { name, nameLength } = query;
    if (this.zone === undefined) {
      if (routing.defaultRcode !== Rcode.REFUSED) reply.fail(routing.defaultRcode);
      if (!anyAdmits(routing.behind, address, name, nameLength)) this.outcome = Outcome.FINAL;
    }
    if (anyAdmits(routing.ahead, address, name, nameLength)) this.outcome = Outcome.FOREIGN;
    if (inAnyRange(address, routing.recursionFor)) reply.flags |= Flag.RA;
  }

  #leaveToGateway(rcode: number): void {
    this.outcome = Outcome.STATEFUL;
    this.reply.fail(rcode);
  }
}

const responder = new Responder();
const scratch = new Uint8Array(MAX_MESSAGE_LENGTH);
const scratchView = new DataView(scratch.buffer);

/** For callers that want the reply as bytes of their own. Undefined means no reply. */
export function answerQuery(
  message: Uint8Array,
  client: Client,
  snapshot: Snapshot,
  reserved = 0,
): Uint8Array<ArrayBuffer> | undefined {
  const length = responder.respond(message, message.length, client, snapshot, scratchView, reserved);
  return length === 0 ? undefined : scratch.slice(0, length);
}
