import { readUpTo } from "../../engine/bytes.ts";
import { MAX_MESSAGE_LENGTH } from "../../engine/protocol.ts";
import { subtractAge } from "../../engine/wire/freshness.ts";
import { DNS_MESSAGE, mediaTypeOf } from "../doh/http.ts";

/** One POST (RFC 8484 §4.1). No error names the URL, which may hold a secret. */
export async function postQuery(url: URL, query: Uint8Array, seconds: number): Promise<Uint8Array> {
  const signal = AbortSignal.timeout(1000 * seconds);
  const headers = { accept: DNS_MESSAGE, "content-type": DNS_MESSAGE };
  const reply = await fetch(url, { method: "POST", headers, body: query, redirect: "manual", signal })
    .then(readReply)
    .catch(() => (signal.aborted ? `no reply within ${seconds} s` : "the connection failed"));
  if (typeof reply === "string") throw new Error(reply);
  return reply;
}

/** The message, or what is wrong with the response. */
async function readReply({ ok, status, headers, body }: Response): Promise<Uint8Array | string> {
  if (!ok || mediaTypeOf(headers.get("content-type") ?? "") !== DNS_MESSAGE) {
    await body?.cancel();
    return ok ? `the reply is not ${DNS_MESSAGE}` : `HTTP status ${status}`;
  }
  const reply = await readUpTo(MAX_MESSAGE_LENGTH, body);
  return reply.length > MAX_MESSAGE_LENGTH ? "the reply is over 65535 bytes" : subtractAge(reply, headers.get("age"));
}
