import { inAnyRange } from "../address.ts";
import { answerFromPackets } from "../forward/packet-cache.ts";
import { anyAdmits, audienceOf, type Routing } from "../forward/routing.ts";
import type { Plan } from "../modules/module.ts";
import { Exchange } from "../modules/module.ts";
import { Class, EdnsOption, ExtendedError, Flag, MAX_MESSAGE_LENGTH, Opcode, Rcode, Type } from "../protocol.ts";
import { AuthoritativeAnswer, Result } from "./authoritative.ts";
import { answerChaos } from "./chaos.ts";
import { ReplyEdns } from "./edns.ts";
import { Parse, Query } from "./query.ts";
import { NO_EXTENDED_ERROR, Reply } from "./reply.ts";
import type { Client, ServedZone, Snapshot } from "./snapshot.ts";

/** Whether a reply is the last word. If not, it is what to send when nobody has a better one. */
export const Outcome = {
  FINAL: 0,
  /** A transfer, NOTIFY or UPDATE, or a query with TSIG or EDNS EXPIRE: it takes keys, timers or a journal. */
  STATEFUL: 1,
  /** A query that another resolver of the chain takes or, with no chain, one for a name in none of our zones. */
  FOREIGN: 2,
  /** A module has more to do on the main thread. The reply so far is not cut to size. */
  DEFERRED: 3,
} as const;
export type Outcome = (typeof Outcome)[keyof typeof Outcome];

/** Turns a request into a reply, synchronously and without allocating. One instance serves a whole thread. */
export class Responder {
  readonly query = new Query();
  readonly reply = new Reply(this.query);
  readonly authoritative = new AuthoritativeAnswer(this.query, this.reply);
  readonly #edns = new ReplyEdns(this.query, this.reply);
  readonly exchange = new Exchange(this.query, this.reply, this.#edns, this.authoritative);
  /** These three describe the last request. */
  outcome: Outcome = Outcome.FINAL;
  zone: ServedZone | undefined = undefined;
  /** The module that made or changed the answer, or has yet to, as the config names it: "mod-geoip/europe". */
  module: string | undefined = undefined;
  /** The last reply came from the packet cache. */
  isFromPackets = false;
  #plan: Plan | undefined = undefined;
  #optBytes = 0;

  /**
   * Answers the first `length` bytes of `message` into `buffer`, which must hold the largest of all messages.
   * Returns the reply's length, or 0 for no reply. `reserved` bytes of that size are left for a signature.
   */
  respond(
    message: Uint8Array,
    length: number,
    client: Client,
    snapshot: Snapshot,
    buffer: DataView,
    reserved = 0,
  ): number {
    const { query, reply, exchange } = this;
    const parse = this.inspect(message, length, client, snapshot, reserved);
    if (parse === Parse.IGNORE) return 0;
    reply.begin(buffer, this.#edns.size - this.#optBytes);

    // Modules meet a signed query once its signature has been checked and taken off.
    const hasModules = this.#plan !== undefined && !(query.hasTsig && query.isLookup);
    if (query.hasEdns && query.ednsVersion !== 0) reply.fail(Rcode.BADVERS);
    // RFC 8906 §3.1.4: nobody can say what is malformed under an opcode that they do not know.
    else if (parse === Parse.MALFORMED) reply.fail(query.hasKnownOpcode ? Rcode.FORMERR : Rcode.NOTIMP);
    else if (this.#edns.hasBadSubnet || this.#edns.hasBadZoneVersion) reply.fail(Rcode.FORMERR);
    else if (!hasModules || !exchange.begin()) this.#route(client, snapshot);
    else this.#failIfTooLarge(client);

    this.#edns.write();
    if (!hasModules) return reply.finish();
    this.module = exchange.maker;
    return exchange.dropped ? 0 : reply.finish();
  }

  /** The first step of `respond`: reads a request, and finds its zone and the size that its reply may have. */
  inspect(message: Uint8Array, length: number, client: Client, snapshot: Snapshot, reserved = 0): Parse {
    this.outcome = Outcome.FINAL;
    this.zone = this.module = this.#plan = undefined;
    this.isFromPackets = false;
    const parse = this.query.parse(message, length);
    if (parse === Parse.IGNORE) return parse;
    this.#optBytes = this.#edns.prepare(snapshot.settings, client, reserved);
    const zone = parse === Parse.WHOLE ? this.#findZone(snapshot) : undefined;
    const plan = zone?.modules ?? snapshot.modules;
    this.zone = zone;
    this.#plan = plan;
    if (plan !== undefined) this.exchange.open(plan, client, zone, snapshot.zones);
    return parse;
  }

  get hasModules(): boolean {
    return this.#plan !== undefined;
  }

  /** The last answer depends on who asked. */
  get personal(): boolean {
    return this.#plan !== undefined && this.exchange.personal;
  }

  /** For the sender of a reply of `length` bytes: gives modules their last look, and returns the length to send. */
  conclude(length: number): number {
    if (this.#plan === undefined) return length;
    const { exchange } = this;
    exchange.dropped = length === 0;
    exchange.end();
    return exchange.dropped ? 0 : this.reply.length;
  }

  /** `conclude`, after `inspect`, for a message that was made elsewhere and now lies in `buffer`. */
  concludeRelayed(buffer: DataView, length: number, isFirst: boolean): number {
    this.reply.adopt(buffer, length);
    if (length > 0) this.#edns.adopt();
    if (length > 0 && this.hasModules && this.query.isLookup) this.#edns.padAgain();
    this.exchange.relayed = isFirst ? 1 : 2;
    return this.conclude(length);
  }

  /** After `respond` has thrown: makes the reply a bare SERVFAIL in `buffer` and returns its length. */
  giveUp(buffer: DataView): number {
    this.outcome = Outcome.FINAL;
    this.#plan = undefined;
    this.reply.begin(buffer, 0);
    this.reply.fail(Rcode.SERVFAIL);
    return this.reply.finish();
  }

  #findZone({ zones, routing }: Snapshot): ServedZone | undefined {
    const { name, type, class: queryClass } = this.query;
    if ((queryClass !== Class.IN && queryClass !== Class.ANY) || routing?.authoritative === false) return undefined;
    // RFC 4035 §3.1.4.1: the DS at a zone's apex comes from the zone above, if we have that.
    const above = type === Type.DS && name[0] > 0 ? zones.closest(name, name[0] + 1) : undefined;
    return above ?? zones.closest(name, 0);
  }

  #route(client: Client, snapshot: Snapshot): void {
    const { query, reply, zone } = this;
    const { opcode, type } = query;
    if (query.hasTsig) return this.#leaveToGateway(Rcode.NOTAUTH);
    if (!query.hasKnownOpcode) return reply.fail(Rcode.NOTIMP);
    if (query.class === Class.CH) return answerChaos(query, reply, snapshot.settings);
    if (query.class !== Class.IN && query.class !== Class.ANY)
      return reply.fail(Rcode.REFUSED, ExtendedError.NOT_SUPPORTED);
    if (opcode === Opcode.NOTIFY || opcode === Opcode.UPDATE) return this.#leaveToGateway(Rcode.NOTAUTH);
    // RFC 5936 §4.2: there is no AXFR over UDP.
    if (type === 0 || (type === Type.AXFR && client.transport === "udp")) return reply.fail(Rcode.NOTIMP);
    if (!query.isLookup) return this.#leaveToGateway(Rcode.NOTAUTH);
    if (zone?.isCatalog && !client.mayTransfer) {
      // As in Knot, the ACL is asked only for a client whose address a connection has proved.
      if (client.transport !== "udp") this.outcome = Outcome.STATEFUL;
      return reply.fail(Rcode.REFUSED, ExtendedError.NOT_AUTHORITATIVE);
    }

    this.#lookUp(snapshot);
    this.#failIfTooLarge(client);
    if (this.#plan !== undefined && this.exchange.defers()) this.#defer(snapshot);
    else if (this.#answersFromPackets(client, snapshot.routing)) this.outcome = Outcome.FINAL;
    else if (snapshot.routing !== undefined) this.#followChain(client, snapshot.routing);
  }

  #lookUp({ settings }: Snapshot): void {
    const { query, reply, zone } = this;
    if (zone === undefined) {
      this.outcome = Outcome.FOREIGN;
      reply.fail(Rcode.REFUSED, ExtendedError.NOT_AUTHORITATIVE);
    } else if (zone.contents === undefined) {
      reply.fail(Rcode.SERVFAIL, ExtendedError.INVALID_DATA);
    } else {
      this.#edns.answerFrom(zone.contents);
      this.authoritative.answer(zone.contents, settings.rotation, this.#plan && this.exchange);
      if (query.type === Type.SOA && query.findOption(EdnsOption.EXPIRE) !== 0) this.outcome = Outcome.STATEFUL;
    }
  }

  /** TC sends a client to TCP. One that is on a stream already would take the reply for an empty answer. */
  #failIfTooLarge({ transport }: Client): void {
    if (this.reply.truncated && transport !== "udp") this.reply.fail(Rcode.SERVFAIL, ExtendedError.OTHER);
  }

  /** The modules that go on with the answer need all of it. They cut it to size afterwards. */
  #defer(snapshot: Snapshot): void {
    const { reply } = this;
    if (reply.truncated) {
      reply.limit += MAX_MESSAGE_LENGTH - this.#edns.size;
      this.#edns.size = MAX_MESSAGE_LENGTH;
      reply.clear();
      this.#lookUp(snapshot);
    }
    this.outcome = Outcome.DEFERRED;
  }

  /** The reply so far is that of our zones. It stays as the fallback when another resolver has a turn. */
  #followChain({ address }: Client, routing: Routing): void {
    const { query, reply } = this;
    const { name, nameLength } = query;
    if (this.zone === undefined) {
      if (routing.defaultRcode !== Rcode.REFUSED) {
        const isFailure = routing.defaultRcode === Rcode.SERVFAIL;
        reply.fail(routing.defaultRcode, isFailure ? ExtendedError.NOT_AUTHORITATIVE : NO_EXTENDED_ERROR);
      }
      if (!anyAdmits(routing.behind, address, name, nameLength)) this.outcome = Outcome.FINAL;
    }
    if (anyAdmits(routing.ahead, address, name, nameLength)) this.outcome = Outcome.FOREIGN;
    if (!inAnyRange(address, routing.recursionFor)) return;
    reply.flags |= Flag.RA;
    if (query.flags & Flag.RD && this.#isOfNoUseToStub()) this.outcome = Outcome.FOREIGN;
  }

  /** A stub that sees RA follows no CNAME or referral (RFC 1034 §4.3.2), and expects the parent's word on a DS. */
  #isOfNoUseToStub(): boolean {
    const { query, zone } = this;
    if (zone?.contents === undefined) return false;
    const { result, isCutShort } = this.authoritative;
    if (result === Result.ALIAS || result === Result.REFERRAL || isCutShort) return true;
    return query.type === Type.DS && query.nameLength === zone.origin.length;
  }

  #answersFromPackets(client: Client, routing: Routing | undefined): boolean {
    if (routing?.packets === undefined || this.zone !== undefined || this.query.class !== Class.IN) return false;
    this.isFromPackets = answerFromPackets(
      routing.packets,
      this.query,
      audienceOf(routing, client.address),
      this.reply,
    );
    return this.isFromPackets;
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
  if (responder.personal) client.gotPersonalAnswer?.();
  if (responder.zone?.isPrivate) client.gotPrivateAnswer?.();
  return length === 0 ? undefined : scratch.slice(0, length);
}
