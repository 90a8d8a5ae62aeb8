import { setImmediate } from "node:timers/promises";
import type { Changeset } from "../../../engine/image/diff.ts";
import type { Zone } from "../../../engine/image/zone.ts";
import { equalNames } from "../../../engine/name.ts";
import { messageOf } from "../../../engine/problem.ts";
import { Class, Flag, Rcode, Type } from "../../../engine/protocol.ts";
import { isLaterSerial } from "../../../engine/serial.ts";
import { readSoa } from "../../../engine/soa.ts";
import { axfrMessages } from "../../../engine/transfer/axfr.ts";
import { asksForExpire, secondsToExpiry, withExpire } from "../../../engine/transfer/expire-option.ts";
import { ixfrMessages } from "../../../engine/transfer/ixfr.ts";
import { encodeMessage, type MessageHead } from "../../../engine/wire/message.ts";
import type { Context } from "../../platform/context.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import type { AuthorizedRequest } from "../access/authorized-request.ts";
import { ClientGone } from "../serve/request.ts";
import { Progress } from "./progress.ts";

/** What IXFR is served from. */
export interface ChangeHistory {
  /** The changes from `serial` to the version being served, oldest first, and the memory that they take. */
  changesSince(zone: ManagedZone, serial: number): (Iterable<Changeset> & { readonly bytes: number }) | undefined;
}

export interface OutgoingContext extends Context {
  readonly history: ChangeHistory;
  /** Of the changes that all transfers under way have read from the journal. */
  heldBytes: number;
}

/** Past this, IXFR is answered with the whole zone, which is sent from where it lies and takes no memory. */
const MAX_HELD_BYTES = 256 * 1024 * 1024;

/** A client that reads as fast as we write never makes `send` wait, so other clients are let in this often. */
const MESSAGES_PER_TURN = 4;

/** Answers AXFR or IXFR from the version being served now, however long the client takes. False if it failed. */
export async function serveTransfer(
  request: AuthorizedRequest,
  context: OutgoingContext,
  isFrozen: boolean,
): Promise<boolean> {
  const { zone, message, client, subject } = request;
  const { contents } = zone;
  const refuse = async (rcode: number, why: string): Promise<boolean> => {
    context.log.throttled("notice", subject, `refused: ${why}`);
    await request.reply(rcode);
    return false;
  };
  if (isFrozen) return refuse(Rcode.REFUSED, "outgoing transfers are frozen");
  // RFC 9103 §7.2.
  if ("tlsVersion" in client && client.tlsVersion === "TLSv1.2") return refuse(Rcode.REFUSED, "transfers need TLS 1.3");
  if (contents === undefined) return refuse(Rcode.SERVFAIL, "the zone is not loaded, or has expired");
  const head = headFor(request, contents, context.clock.now());
  if (message.questions[0].type === Type.AXFR) {
    return stream(request, `serial ${contents.serial}`, axfrMessages(contents, head, request.room), context);
  }

  // RFC 1995 §3.
  const theirs = message.authorities.find(({ owner, type }) => type === Type.SOA && equalNames(owner, zone.origin));
  if (theirs === undefined) return refuse(Rcode.FORMERR, "the request does not have the client's SOA");
  const { serial } = readSoa(theirs.rdata);
  // RFC 1995 §2: the SOA alone says "you are up to date" or, over UDP, "ask over TCP".
  if (serial === contents.serial || isLaterSerial(serial, contents.serial) || client.transport === "udp") {
    await request.send(encodeMessage({ ...head, answers: [{ ...contents.soaRecord, class: Class.IN }] }));
    return true;
  }
  const mayRead = zone.config["provide-ixfr"] && context.heldBytes < MAX_HELD_BYTES;
  const changes = mayRead ? context.history.changesSince(zone, serial) : undefined;
  const span = `serial ${serial} -> ${contents.serial}`;
  if (!changes)
    return stream(request, `${span} as the whole zone`, axfrMessages(contents, head, request.room), context);
  context.heldBytes += changes.bytes;
  try {
    return await stream(request, span, ixfrMessages(contents.soaRecord, changes, head, request.room), context);
  } finally {
    context.heldBytes -= changes.bytes;
  }
}

function headFor(request: AuthorizedRequest, contents: Zone, now: number): MessageHead {
  const plain = request.head(Rcode.NOERROR);
  const head = { ...plain, flags: plain.flags | Flag.AA };
  if (!asksForExpire(request.message)) return head;
  return withExpire(head, secondsToExpiry(contents.soa.expire, request.zone.expiresAt, now));
}

async function stream(
  request: AuthorizedRequest,
  what: string,
  messages: Iterable<Uint8Array>,
  { clock, log }: OutgoingContext,
): Promise<boolean> {
  const progress = new Progress(clock);
  try {
    for (const message of messages) {
      await request.send(message);
      if (progress.count(message) % MESSAGES_PER_TURN === 0) await setImmediate();
    }
    log.info(request.subject, `finished, ${what}, ${progress}`);
    return true;
  } catch (error) {
    log.throttled("warning", request.subject, `failed after ${progress}: ${messageOf(error)}`);
    // RFC 5936 §2.2: an error ends the transfer at any point.
    if (!(error instanceof ClientGone)) await request.reply(Rcode.SERVFAIL);
    return false;
  }
}
