import { isDeepStrictEqual } from "node:util";
import { Outcome, Responder } from "../../../engine/answer/responder.ts";
import { viewOf } from "../../../engine/bytes.ts";
import { canonicalText, equalNames } from "../../../engine/name.ts";
import { InputError } from "../../../engine/problem.ts";
import { Class, ExtendedError, MAX_MESSAGE_LENGTH, Opcode, Rcode, Type } from "../../../engine/protocol.ts";
import { asksForExpire, secondsToExpiry, withExpire } from "../../../engine/transfer/expire-option.ts";
import { stripTsig, TsigError, tsigErrorName } from "../../../engine/tsig/record.ts";
import { RCODE_MASK } from "../../../engine/wire/layout.ts";
import { decodeMessage, encodeMessage, type Message } from "../../../engine/wire/message.ts";
import { isCatalog } from "../../../schema/config/options/catalogs.ts";
import type { Context } from "../../platform/context.ts";
import type { Subject } from "../../platform/log/log.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { ZoneSet } from "../../zone/zone-set.ts";
import type { Dispatcher } from "../serve/dispatcher.ts";
import { peerOf, type Request } from "../serve/request.ts";
import type { TransferCounts } from "../transfer/counts.ts";
import { type Action, whyRefused } from "./acl.ts";
import type { AuthorizedHandler } from "./authorized-request.ts";
import { NameServers } from "./name-servers.ts";
import { ReplyChannel } from "./reply-channel.ts";

type ZoneAction = Exclude<Action, "query">;

const TSIG_CAUSES: Record<number, string> = {
  [TsigError.BADKEY]: "no key has this name and algorithm",
  [TsigError.BADSIG]: "the signature is wrong; compare the secrets",
  [TsigError.BADTIME]: "the two clocks differ by more than the signature allows",
  [TsigError.BADTRUNC]: "the signature is truncated",
};

type Uses = Context<{ zones: ZoneSet; dispatcher: Dispatcher; counts: TransferCounts }>;

/** Takes the requests that the engine leaves: verifies the signature, applies the ACL, and calls the handler. */
export class Router {
  readonly handlers: Partial<Record<ZoneAction, AuthorizedHandler>> = {};
  readonly nameServers = new NameServers();
  readonly #context: Uses;
  readonly #responder = new Responder();
  readonly #answer = new Uint8Array(MAX_MESSAGE_LENGTH);

  constructor(context: Uses) {
    this.#context = context;
    context.dispatcher.stateful = (request) => this.#route(request);
  }

  async #route(request: Request): Promise<void> {
    const { config, clock, log, dispatcher } = this.#context;
    let channel: ReplyChannel;
    let tsigError: number;
    try {
      channel = new ReplyChannel(request, decodeMessage(request.message), dispatcher.snapshot.settings);
      tsigError = channel.verify(config.key, clock);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      log.throttled("notice", { peer: peerOf(request.client) }, `refused with FORMERR: ${error.cause}`);
      return request.send(withRcode(request.fallback, Rcode.FORMERR));
    }
    const action = actionOf(channel.message, request);
    if (tsigError !== TsigError.NONE) {
      const why = `refused with ${tsigErrorName(tsigError)}: ${TSIG_CAUSES[tsigError]}`;
      log.throttled("notice", subjectOf(channel), why);
      await channel.refuse(tsigError);
    } else if (action === "query") {
      return this.#answerQuery(channel);
    } else {
      const zone = await this.#authorizedZone(channel, action);
      if (zone !== undefined) return this.#callHandler(channel, action, zone);
    }
    if (action === "transfer") this.#context.counts.add("outgoing", channel.message.questions[0].type, "failed");
  }

  /** The zone that the request may act on. If there is none, the refusal has been sent. */
  async #authorizedZone(channel: ReplyChannel, action: ZoneAction): Promise<ManagedZone | undefined> {
    const [question] = channel.message.questions;
    if (question.class !== Class.IN && question.class !== Class.ANY) return void (await channel.reply(Rcode.REFUSED));
    // RFC 1996 §3.7, RFC 2136 §3.1.1.
    if (action !== "transfer" && question.type !== Type.SOA) return void (await channel.reply(Rcode.FORMERR));
    const zone = this.#context.zones.get(canonicalText(question.name));
    if (zone !== undefined) return (await this.#admit(channel, action, zone)) ? zone : undefined;
    this.#context.log.throttled("notice", subjectOf(channel), "refused: there is no such zone here");
    return void (await channel.reply(Rcode.NOTAUTH));
  }

  async #callHandler(channel: ReplyChannel, action: ZoneAction, zone: ManagedZone): Promise<void> {
    const { message, request, key } = channel;
    const handler = this.handlers[action];
    if (handler === undefined) return channel.reply(Rcode.NOTIMP);
    return handler({
      zone,
      message,
      wire: request.message,
      client: request.client,
      key,
      signal: request.signal,
      subject: subjectOf(channel),
      room: channel.room,
      whyRefusedNow: () => this.#whyRefusedNow(channel, action, zone),
      deny: (reason) => this.#deny(channel, zone, reason),
      head: (rcode) => channel.head(rcode),
      send: (reply) => channel.send(reply),
      reply: (rcode) => channel.reply(rcode),
      relay: (reply) => request.send(reply),
    });
  }

  /** A query that is signed, asks for the EXPIRE option, or is about a catalog. The engine answers it, unsigned. */
  async #answerQuery(channel: ReplyChannel): Promise<void> {
    const { zones, dispatcher } = this.#context;
    const { request, message } = channel;
    const responder = this.#responder;
    const bare = message.tsig ? stripTsig(request.message, message.tsig.offset) : request.message;
    responder.inspect(bare, bare.length, request.client, dispatcher.snapshot);
    const zone = responder.zone && zones.get(canonicalText(responder.zone.origin));
    if (message.tsig && zone && !(await this.#admit(channel, "query", zone))) return;
    // A catalog lists every zone, so it answers only those who could transfer it anyway.
    const mayTransfer =
      zone !== undefined &&
      isCatalog(zone.config) &&
      request.client.transport !== "udp" &&
      (await this.#whyRefused(channel, "transfer", zone)) === undefined;
    let answer = request.fallback;
    if (message.tsig || mayTransfer) {
      const client = mayTransfer ? { ...request.client, mayTransfer } : request.client;
      const buffer = viewOf(this.#answer);
      const length = responder.respond(bare, bare.length, client, dispatcher.snapshot, buffer, channel.overhead);
      if (length === 0) return;
      answer = this.#answer.slice(0, length);
      const { outcome } = responder;
      if (outcome !== Outcome.FINAL && outcome !== Outcome.STATEFUL) {
        const send = (reply: Uint8Array): Promise<void> => channel.send(reply);
        return dispatcher.handle(outcome, { ...request, client, message: bare, fallback: answer, send });
      }
    }
    return channel.send(asksForExpire(message) ? this.#addExpire(answer) : answer);
  }

  #addExpire(answer: Uint8Array): Uint8Array {
    const { zones, clock } = this.#context;
    const reply = decodeMessage(answer);
    const [question] = reply.questions;
    const hasSoa = reply.answers.some(({ owner, type }) => type === Type.SOA && equalNames(owner, question.name));
    const zone = hasSoa ? zones.get(canonicalText(question.name)) : undefined;
    if (zone?.contents === undefined) return answer;
    return encodeMessage(withExpire(reply, secondsToExpiry(zone.contents.soa.expire, zone.expiresAt, clock.now())));
  }

  /** Sends and logs the refusal, if there is one. */
  async #admit(channel: ReplyChannel, action: Action, zone: ManagedZone): Promise<boolean> {
    const reason = await this.#whyRefused(channel, action, zone);
    if (reason !== undefined) await this.#deny(channel, zone, reason);
    return reason === undefined;
  }

  #deny(channel: ReplyChannel, zone: ManagedZone, reason: string): Promise<void> {
    this.#context.log.throttled("notice", { ...subjectOf(channel), zone: zone.name }, `refused: ${reason}`);
    // As in Knot, a key that the zone does not accept is a key that it does not know.
    return channel.refuse(TsigError.BADKEY, ExtendedError.PROHIBITED);
  }

  /** The signature's time is not looked at again: it was good when the request came. */
  async #whyRefusedNow(channel: ReplyChannel, action: Action, zone: ManagedZone): Promise<string | undefined> {
    const { key } = channel;
    const current = key && this.#context.config.key.get(canonicalText(key.id));
    const isSameKey = current?.algorithm === key?.algorithm && isDeepStrictEqual(current?.secret, key?.secret);
    return isSameKey ? this.#whyRefused(channel, action, zone) : "its key has been changed or removed since it came";
  }

  #whyRefused(channel: ReplyChannel, action: Action, zone: ManagedZone): Promise<string | undefined> {
    const { config, dispatcher } = this.#context;
    const attempt = { action, client: channel.request.client, key: channel.key, changes: channel.message.authorities };
    return whyRefused({ ...attempt, checksNames: config.server["ca-file"].length > 0 }, zone.config, {
      automaticAcl: config.server["automatic-acl"],
      nameServers: () => this.nameServers.addresses(zone.contents, dispatcher.snapshot.zones),
    });
  }
}

/** What the engine can judge by itself, such as an unknown opcode or AXFR over UDP, counts as a query. */
function actionOf({ opcode, questions: [{ type }] }: Message, { client }: Request): Action {
  if (opcode === Opcode.NOTIFY) return "notify";
  if (opcode === Opcode.UPDATE) return "update";
  const isTransfer = type === Type.IXFR || (type === Type.AXFR && client.transport !== "udp");
  return opcode === Opcode.QUERY && isTransfer ? "transfer" : "query";
}

function subjectOf({ message, request }: ReplyChannel): Subject {
  const action = actionOf(message, request);
  const [{ name, type }] = message.questions;
  const who = { peer: peerOf(request.client), key: message.tsig && canonicalText(message.tsig.record.owner) };
  if (action === "query") return { op: "query", ...who };
  const zone = canonicalText(name);
  if (action === "transfer") return { zone, op: type === Type.AXFR ? "AXFR" : "IXFR", dir: "outgoing", ...who };
  return { zone, op: action.toUpperCase(), dir: "incoming", ...who };
}

function withRcode(reply: Uint8Array, rcode: number): Uint8Array {
  return reply.with(3, (reply[3] & ~RCODE_MASK) | rcode);
}
