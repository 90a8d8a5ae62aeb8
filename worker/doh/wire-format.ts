// RFC 8484: DNS messages in the URL of a GET or the body of a POST.

import { HEADER_LENGTH, MAX_MESSAGE_LENGTH } from "../../engine/protocol.ts";
import { type Freshness, freshnessOf } from "../../engine/wire/freshness.ts";
import { fromBase64Url } from "./base64url.ts";
import { ANY_ORIGIN, accepts, DNS_MESSAGE, type DohQuery, type HttpReply, mediaTypeOf, refusal } from "./http.ts";

export const NOT_A_QUERY = refusal(400, "this is not a DNS query; send one in wire format (RFC 8484)");
export const TOO_LARGE = refusal(413, "a DNS message has at most 65535 bytes; send a shorter one");
const URL_TOO_LONG = refusal(414, "a DNS message has at most 65535 bytes; send a shorter one");
const NOT_BASE64URL = refusal(400, "the dns parameter is not base64url; encode the query as in RFC 4648 section 5");
const NOT_ACCEPTABLE = refusal(406, `the reply would be ${DNS_MESSAGE}; allow that in the Accept header`);
const WRONG_MEDIA_TYPE = refusal(415, `the body is not a DNS message; send Content-Type: ${DNS_MESSAGE}`, {
  accept: DNS_MESSAGE,
});

const MAX_SHARED_HEADERS = 1024;
/** By seconds, or their complement for a personal reply. */
const headersByFreshness = new Map<number, HttpReply["headers"]>();

/** Undefined when the URL, which may be just a path, has no `dns` parameter. Other parameters are ignored. */
export function wireQueryInUrl(url: string, accept: string | undefined): DohQuery | HttpReply | undefined {
  const parameter = /[?&]dns=([^&]*)/.exec(url)?.[1];
  if (parameter === undefined) return undefined;
  if (!accepts(accept, DNS_MESSAGE)) return NOT_ACCEPTABLE;
  // RFC 8484 §6 forbids padding, but it does no harm and many encoders add it.
  const message = fromBase64Url(parameter) ?? fromBase64Url(parameter.replace(/(?:=|%3[Dd]){1,2}$/, ""));
  if (!message) return NOT_BASE64URL;
  return message.length > MAX_MESSAGE_LENGTH ? URL_TOO_LONG : wireQuery(message);
}

/** What can be held against a POST before its body is read. */
export function refusePost(
  contentType: string | undefined,
  contentLength: number,
  accept: string | undefined,
): HttpReply | undefined {
  if (contentType !== DNS_MESSAGE && mediaTypeOf(contentType ?? "") !== DNS_MESSAGE) return WRONG_MEDIA_TYPE;
  if (contentLength > MAX_MESSAGE_LENGTH) return TOO_LARGE;
  return accepts(accept, DNS_MESSAGE) ? undefined : NOT_ACCEPTABLE;
}

export function wireQuery(message: Uint8Array): DohQuery | HttpReply {
  if (message.length > MAX_MESSAGE_LENGTH) return TOO_LARGE;
  return message.length < HEADER_LENGTH ? NOT_A_QUERY : { message, respond: wireReply };
}

/** RFC 8484 §4.2.1: every DNS reply is a 200, whatever its rcode. Replies that are as fresh share their `headers`. */
export function wireReply(reply: Uint8Array | undefined, personal = false): HttpReply {
  if (!reply) return NOT_A_QUERY;
  const freshness = freshnessOf(reply);
  const key = personal || freshness.personal ? ~freshness.seconds : freshness.seconds;
  let headers = headersByFreshness.get(key);
  if (!headers) {
    headers = {
      "content-type": DNS_MESSAGE,
      "cache-control": cacheControl(freshness, personal),
      "access-control-allow-origin": ANY_ORIGIN,
    };
    if (headersByFreshness.size === MAX_SHARED_HEADERS) headersByFreshness.clear();
    headersByFreshness.set(key, headers);
  }
  return { status: 200, headers, body: reply };
}

/** RFC 8484 §5.1: always explicit, or a cache would guess a lifetime. */
export function cacheControl(freshness: Freshness, personal: boolean): string {
  return `${personal || freshness.personal ? "private, " : ""}max-age=${freshness.seconds}`;
}
