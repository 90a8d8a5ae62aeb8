import { Outcome, Responder } from "../../engine/answer/responder.ts";
import { viewOf } from "../../engine/bytes.ts";
import { canonicalText, equalNames } from "../../engine/name.ts";
import { InputError } from "../../engine/problem.ts";
import { Class, ExtendedError, MAX_MESSAGE_LENGTH, Opcode, Rcode, Type } from "../../engine/protocol.ts";
import { asksForExpire, secondsToExpiry, withExpire } from "../../engine/transfer/expire-option.ts";
import { stripTsig, TsigError, tsigErrorName } from "../../engine/tsig/record.ts";
import { RCODE_MASK } from "../../engine/wire/layout.ts";
import { decodeMessage, encodeMessage, type Message } from "../../engine/wire/message.ts";
import type { Gateway } from "../gateway.ts";
import type { Subject } from "../log/log.ts";
import { peerOf, type Request } from "../serve/request.ts";
import type { ManagedZone } from "../zone/managed-zone.ts";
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

/** Takes the requests that the engine leaves: verifies the signature, applies the ACL, and calls the handler. */
export class Router {
  readonly handlers: Partial<Record<ZoneAction, AuthorizedHandler>> = {};
  readonly nameServers = new NameServers();
  readonly #gateway: Pick<Gateway, "config" | "clock" | "log" | "zones" | "dispatcher">;
  readonly #responder = new Responder();
  readonly #answer = new Uint8Array(MAX_MESSAGE_LENGTH);

  constructor(gateway: Gateway) {
    this.#gateway = gateway;
  }

  async route(request: Request): Promise<void> {
    const { config, clock, log, dispatcher } = this.#gateway;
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
    if (tsigError !== TsigError.NONE) {
      log.throttled(
        "notice",
        subjectOf(channel),
        `refused with ${tsigErrorName(tsigError)}: ${TSIG_CAUSES[tsigError]}`,
      );
      return channel.refuse(tsigError);
    }
    const action = actionOf(channel.message, request);
    return action === "query" ? this.#answerQuery(channel) : this.#callHandler(channel, action);
  }

  async #callHandler(channel: ReplyChannel, action: ZoneAction): Promise<void> {
    const { message, request, key } = channel;
    const [question] = message.questions;
    if (question.class !== Class.IN && question.class !== Class.ANY) return channel.reply(Rcode.REFUSED);
    // RFC 1996 §3.7, RFC 2136 §3.1.1.
    if (action !== "transfer" && question.type !== Type.SOA) return channel.reply(Rcode.FORMERR);
    const subject = subjectOf(channel);
    const zone = this.#gateway.zones.get(canonicalText(question.name));
    if (zone === undefined) {
      this.#gateway.log.throttled("notice", subject, "refused: there is no such zone here");
      return channel.reply(Rcode.NOTAUTH);
    }
    if (!(await this.#admit(channel, action, zone))) return;
    const handler = this.handlers[action];
    if (handler === undefined) return channel.reply(Rcode.NOTIMP);
    return handler({
      zone,
      message,
      wire: request.message,
      client: request.client,
      key,
      subject,
      room: channel.room,
      head: (rcode) => channel.head(rcode),
      send: (reply) => channel.send(reply),
      reply: (rcode) => channel.reply(rcode),
      relay: (reply) => request.send(reply),
    });
  }

  /** A query that is signed, or asks for the EXPIRE option. The engine answers it as if it were not signed. */
  async #answerQuery(channel: ReplyChannel): Promise<void> {
    const { zones, dispatcher } = this.#gateway;
    const { request, message } = channel;
    const { client } = request;
    const responder = this.#responder;
    let answer = request.fallback;
    if (message.tsig !== undefined) {
      const bare = stripTsig(request.message, message.tsig.offset);
      const buffer = viewOf(this.#answer);
      const length = responder.respond(bare, bare.length, client, dispatcher.snapshot, buffer, channel.overhead);
      if (length === 0) return;
      answer = this.#answer.slice(0, length);
      const { outcome } = responder;
      const zone = responder.zone && zones.get(canonicalText(responder.zone.origin));
      if (zone !== undefined && !(await this.#admit(channel, "query", zone))) return;
      if (outcome !== Outcome.FINAL && outcome !== Outcome.STATEFUL) {
        const send = (reply: Uint8Array): Promise<void> => channel.send(reply);
        return dispatcher.handle(outcome, { ...request, message: bare, fallback: answer, send });
      }
    }
    return channel.send(asksForExpire(message) ? this.#addExpire(answer) : answer);
  }

  #addExpire(answer: Uint8Array): Uint8Array {
    const { zones, clock } = this.#gateway;
    const reply = decodeMessage(answer);
    const [question] = reply.questions;
    const hasSoa = reply.answers.some(({ owner, type }) => type === Type.SOA && equalNames(owner, question.name));
    const zone = hasSoa ? zones.get(canonicalText(question.name)) : undefined;
    if (zone?.contents === undefined) return answer;
    return encodeMessage(withExpire(reply, secondsToExpiry(zone.contents.soa.expire, zone.expiresAt, clock.now())));
  }

  /** Sends and logs the refusal, if there is one. */
  async #admit(channel: ReplyChannel, action: Action, zone: ManagedZone): Promise<boolean> {
    const { config, log, dispatcher } = this.#gateway;
    const attempt = { action, client: channel.request.client, key: channel.key, changes: channel.message.authorities };
    const reason = await whyRefused(attempt, zone.config, {
      automaticAcl: config.server["automatic-acl"],
      nameServers: () => this.nameServers.addresses(zone.contents, dispatcher.snapshot.zones),
    });
    if (reason === undefined) return true;
    log.throttled("notice", { ...subjectOf(channel), zone: zone.name }, `refused: ${reason}`);
    // As in Knot, a key that the zone does not accept is a key that it does not know.
    await channel.refuse(TsigError.BADKEY, ExtendedError.PROHIBITED);
    return false;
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
