// What a cache needs to know of a reply, found by stepping over its records without decoding them.

import { readU16, readU32, writeU32 } from "../bytes.ts";
import { EdnsOption, Flag, HEADER_LENGTH, MAX_TTL, Rcode, Type } from "../protocol.ts";
import {
  COUNT_AT,
  FLAGS_AT,
  POINTER_TAG,
  QUESTION_COUNT_AT,
  QUESTION_FIELDS_LENGTH,
  RCODE_MASK,
  RECORD_FIELDS_LENGTH,
} from "./layout.ts";

export interface Freshness {
  /** How long the reply may be reused: 0 for an error, a truncated reply or a malformed one. */
  readonly seconds: number;
  /** The reply shows that it was made for one client: it has a subnet scope, a cookie or a signature. */
  readonly personal: boolean;
}

const UNUSABLE: Freshness = { seconds: 0, personal: true };

export function freshnessOf(reply: Uint8Array): Freshness {
  const bits = readU16(reply, FLAGS_AT);
  const rcode = bits & RCODE_MASK;
  let reusable = (rcode === Rcode.NOERROR || rcode === Rcode.NXDOMAIN) && (bits & Flag.TC) === 0;
  let personal = false;
  let seconds = -1;

  let at = HEADER_LENGTH;
  for (let left = readU16(reply, QUESTION_COUNT_AT); left > 0 && at < reply.length; left--) {
    at = skipName(reply, at) + QUESTION_FIELDS_LENGTH;
  }
  const additionals = readU16(reply, COUNT_AT.additionals);
  const records = readU16(reply, COUNT_AT.answers) + readU16(reply, COUNT_AT.authorities) + additionals;
  for (let left = records; left > 0; left--) {
    const fieldsAt = skipName(reply, at);
    const rdataAt = fieldsAt + RECORD_FIELDS_LENGTH;
    at = rdataAt + readU16(reply, fieldsAt + 8);
    if (at > reply.length) return UNUSABLE;
    const type = readU16(reply, fieldsAt);
    if (left > additionals) {
      // RFC 8484 §5.1: no longer than any answer. The authority section bounds denials and referrals.
      let ttl = readU32(reply, fieldsAt + 4);
      if (ttl > MAX_TTL) ttl = 0;
      // RFC 2308 §5: a denial lasts no longer than the SOA's MINIMUM either.
      const isAuthority = left <= additionals + readU16(reply, COUNT_AT.authorities);
      if (isAuthority && type === Type.SOA) ttl = Math.min(ttl, readU32(reply, at - 4));
      if (seconds < 0 || ttl < seconds) seconds = ttl;
    } else if (type === Type.OPT) {
      const upperRcode = reply[fieldsAt + 4];
      reusable &&= upperRcode === 0;
      personal ||= hasPersonalOption(reply, rdataAt, at);
    } else if (type === Type.TSIG) {
      personal = true;
      reusable = false;
    }
  }
  return { seconds: reusable && seconds > 0 ? seconds : 0, personal };
}

/** RFC 8484 §5.1: takes the time that a reply has spent in an HTTP cache, its `Age` header, off its TTLs, in place. */
export function subtractAge(reply: Uint8Array, header: string | null | undefined): Uint8Array {
  // RFC 9111 §5.1: of a list the first counts, and anything else is ignored.
  const age = Number(/^\s*(\d+)\s*(?:,|$)/.exec(header ?? "")?.[1] ?? 0);
  if (age === 0) return reply;
  let at = HEADER_LENGTH;
  for (let left = readU16(reply, QUESTION_COUNT_AT); left > 0 && at < reply.length; left--) {
    at = skipName(reply, at) + QUESTION_FIELDS_LENGTH;
  }
  for (let index = 0; at < reply.length; index++) {
    const fieldsAt = skipName(reply, at);
    at = fieldsAt + RECORD_FIELDS_LENGTH + readU16(reply, fieldsAt + 8);
    const type = readU16(reply, fieldsAt);
    let ttl = readU32(reply, fieldsAt + 4);
    if (at > reply.length || type === Type.OPT || type === Type.TSIG || ttl > MAX_TTL) continue;
    if (type === Type.SOA && index >= readU16(reply, COUNT_AT.answers)) ttl = Math.min(ttl, readU32(reply, at - 4));
    writeU32(reply, fieldsAt + 4, Math.max(ttl - age, 0));
  }
  return reply;
}

export function skipName(message: Uint8Array, start: number): number {
  let at = start;
  while (message[at] > 0 && message[at] < POINTER_TAG) at += message[at] + 1;
  return at + (message[at] >= POINTER_TAG ? 2 : 1);
}

function hasPersonalOption(message: Uint8Array, start: number, end: number): boolean {
  for (let at = start; at < end; at += 4 + readU16(message, at + 2)) {
    const code = readU16(message, at);
    // RFC 7871 §7.2.1: a scope of zero means that the answer is the same for everyone.
    if (code === EdnsOption.COOKIE || (code === EdnsOption.CLIENT_SUBNET && message[at + 7] > 0)) return true;
  }
  return false;
}
