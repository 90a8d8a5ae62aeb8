// HTTP replies as plain data, so that a hono route and a bare node:http2 handler can send the same ones.

export interface HttpReply {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Uint8Array | string | null;
}

/** A request that we can put to the engine, and the way back from the DNS reply to HTTP. */
export interface DohQuery {
  readonly message: Uint8Array;
  /** `personal` says that the answer depends on who asked. An absent reply means that `message` was no query. */
  readonly respond: (reply: Uint8Array | undefined, personal?: boolean) => HttpReply;
}

export const DNS_MESSAGE = "application/dns-message";

/** DNS data is public and no cookie is read, so a page of any origin may ask. */
export const ANY_ORIGIN = "*";

/** RFC 8484 §4.2.1: a status other than 2xx carries no DNS reply. */
export function refusal(status: number, error: string, headers: Record<string, string> = {}): HttpReply {
  return {
    status,
    headers: {
      "content-type": "application/json",
      "cache-control": "no-store",
      "access-control-allow-origin": ANY_ORIGIN,
      "x-content-type-options": "nosniff",
      ...headers,
    },
    body: `${JSON.stringify({ error })}\n`,
  };
}

/** The reply to any method that carries no query: a CORS preflight, or a mistake. */
export function otherMethod(method: string, allowed: string): HttpReply {
  if (method !== "OPTIONS") return refusal(405, `this method is not allowed; use ${allowed}`, { allow: allowed });
  const headers = {
    allow: allowed,
    "access-control-allow-origin": ANY_ORIGIN,
    "access-control-allow-methods": allowed,
    "access-control-allow-headers": "*",
    "access-control-max-age": "86400",
  };
  return { status: 204, headers, body: null };
}

/** RFC 9110 §12.5.1: the most specific range that matches decides, and a weight of zero means no. */
export function accepts(accept: string | undefined, mediaType: string): boolean {
  if (!accept || accept === mediaType || accept === "*/*") return true;
  const ranges = accept.split(",");
  for (const wanted of [mediaType, "application/*", "*/*"]) {
    const range = ranges.find((text) => mediaTypeOf(text) === wanted);
    if (range !== undefined) return !/;\s*q=0(?:\.0*)?\s*(?:;|$)/i.test(range);
  }
  return false;
}

/** RFC 9110 §8.3.1: letter case and parameters do not change a media type. */
export function mediaTypeOf(header: string): string {
  return header.split(";", 1)[0].trim().toLowerCase();
}
