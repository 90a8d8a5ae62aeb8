import assert from "node:assert/strict";
import { equalBytes, readU16 } from "../../../engine/bytes.ts";
import { sameRecords } from "../../../engine/image/diff.ts";
import { pagesBelow, rootPage } from "../../../engine/image/export.ts";
import { checkPage } from "../../../engine/image/inspect.ts";
import { prepareToServe } from "../../../engine/image/install.ts";
import { unlessInvalid } from "../../../engine/problem.ts";
import { Flag, MAX_MESSAGE_LENGTH, MIN_UDP_PAYLOAD, Rcode, Type } from "../../../engine/protocol.ts";
import { formatRecord } from "../../../engine/records/rdata.ts";
import { assemble } from "../../../engine/transfer/assemble.ts";
import { axfrMessages } from "../../../engine/transfer/axfr.ts";
import { decodeMessage, encodeMessage } from "../../../engine/wire/message.ts";
import { parseRecords } from "../../../engine/zonefile/reader.ts";
import { hashPage } from "../../../gateway/zone/page-hash.ts";
import { answerFrom, snapshotOf, zoneOfRecords } from "../../support/zones.ts";
import { must, refused } from "../target.ts";
import { head } from "./messages.ts";
import { OWNERS } from "./zones.ts";

const QUERIES = OWNERS.map((owner) => encodeMessage(head(owner, Type.A)));
const MAX_ASKED_RECORDS = 40;

/** It answers no reply, decodes, and fits what the client can take. Returns it decoded. */
export function checkReply(request: Uint8Array, reply: Uint8Array, transport = "udp") {
  assert(!(readU16(request, 2) & Flag.QR), "a reply was answered");
  const message = must("decode the reply", () => decodeMessage(reply));
  assert(message.flags & Flag.QR && message.id === readU16(request, 0), "the reply is not marked as one");
  if (transport === "udp" && reply.length > MIN_UDP_PAYLOAD) {
    assert(message.edns && reply.length <= message.edns.payload, "the reply is over our own size");
    const asked = unlessInvalid(() => decodeMessage(request));
    assert(asked === undefined || reply.length <= asked.edns?.payload, "the reply is over the client's size");
  }
  return message;
}

export function outcomeOf({ rcode, flags, answers, authorities, edns, tsig }): string {
  const types = (records) => [...new Set(records.slice(0, 4).map(({ type }) => type))];
  const options = new Set(edns?.options.map(({ code }) => code));
  return [rcode, flags & (Flag.AA | Flag.TC), types(answers), types(authorities), [...options], !tsig].join(" ");
}

/** A server has accepted a request if it got as far as the zone's data. */
export function verdictOf(replies, outcome: string): string {
  const isServed = replies.some(({ rcode }) => rcode === Rcode.NOERROR || rcode === Rcode.NXDOMAIN);
  return isServed ? outcome : refused("") + outcome;
}

export function checkPrintsAndParses(record): void {
  const line = formatRecord(record);
  const [again] = must(`parse ${line.slice(0, 200)}`, () => parseRecords(line, record.owner));
  const isSame = again.type === record.type && equalBytes(again.owner, record.owner);
  assert(isSame && equalBytes(again.rdata, record.rdata), `a record changes when printed: ${line.slice(0, 200)}`);
}

/** The zone can be walked, transferred and answered from. */
export function checkServes(zone): void {
  const own = [...zone.records()].slice(-MAX_ASKED_RECORDS).map(({ owner: name, type }) => {
    return encodeMessage({ ...head(), questions: [{ name, type, class: 1 }] });
  });
  const snapshot = snapshotOf([prepareToServe(zone)]);
  for (const query of [...QUERIES, ...own])
    checkReply(
      query,
      must("answer", () => answerFrom(snapshot, query)),
    );
  for (const message of transferOf(zone) ?? []) must("decode the zone's transfer", () => decodeMessage(message));
}

/** Undefined if a record is too large for any message. */
function transferOf(zone): Uint8Array[] | undefined {
  return unlessInvalid(() => [...axfrMessages(zone, head(), MAX_MESSAGE_LENGTH)]);
}

/** For a zone that we made: it also passes the edge's check, and its pages depend on its records alone. */
export function checkBuilt(zone): void {
  checkServes(zone);
  for (const page of [rootPage(zone), ...pagesBelow(zone, () => false).map(({ bytes }) => bytes)]) {
    must("publish the zone", () => checkPage(page));
  }
  const [messages, assembly] = [transferOf(zone), { origin: zone.origin, dropsSignatures: false }];
  const rebuilt = must("rebuild the zone as a secondary", () =>
    messages ? assemble(messages, assembly, undefined, hashPage) : zoneOfRecords(zone.records()),
  );
  assert(
    sameRecords(zone, rebuilt) && equalBytes(rootPage(zone), rootPage(rebuilt)),
    "the same records give other pages",
  );
}
