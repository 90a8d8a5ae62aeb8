// Each path has one handler and no middleware, which lets hono call it directly, with no promise made for a GET.

import { type Context, Hono } from "hono";
import { concatBytes } from "../../engine/bytes.ts";
import { MAX_MESSAGE_LENGTH } from "../../engine/protocol.ts";
import { type DohQuery, type HttpReply, otherMethod, refusal } from "./http.ts";
import { acceptsJson, jsonQuery } from "./json-api.ts";
import { welcomePage } from "./welcome.ts";
import { NOT_A_QUERY, refusePost, TOO_LARGE, wireQuery, wireQueryInUrl } from "./wire-format.ts";

declare module "hono" {
  interface ContextVariableMap {
    /** Set by a resolver whose answer depends on who asked, to keep it out of shared caches. */
    personalAnswer?: boolean;
  }
}

/** Gives the reply to a DNS message, or undefined for one that deserves none. */
export type Resolve = (query: Uint8Array, context: Context) => Uint8Array | undefined | Promise<Uint8Array | undefined>;

const NO_QUERY = refusal(400, "the query is missing; add ?dns= with a base64url DNS message, or ?name= for JSON");

/** DoH on /dns-query, the JSON API there and on /resolve, and a page for people on /. */
export function dohRoutes(resolve: Resolve): Hono {
  function answer(asked: DohQuery | HttpReply, context: Context): Response | Promise<Response> {
    if ("status" in asked) return toResponse(asked);
    const reply = resolve(asked.message, context);
    if (reply instanceof Promise) return reply.then((settled) => respond(asked, settled, context));
    return respond(asked, reply, context);
  }

  return new Hono()
    .all("/dns-query", (context): Response | Promise<Response> => {
      const request = context.req.raw;
      const { method } = request;
      if (method === "POST") return queryInBody(request).then((asked) => answer(asked, context));
      if (method === "GET" || method === "HEAD") return answer(queryInUrl(request), context);
      return toResponse(otherMethod(method, "GET, HEAD, POST, OPTIONS"));
    })
    .all("/resolve", (context) => {
      const { method, url } = context.req;
      if (method !== "GET" && method !== "HEAD") return toResponse(otherMethod(method, "GET, HEAD, OPTIONS"));
      return answer(jsonQuery(new URL(url).searchParams, context.req.header("accept")), context);
    })
    .get("/", (context) => toResponse(welcomePage(new URL(context.req.url).origin)));
}

function queryInUrl({ url, headers }: Request): DohQuery | HttpReply {
  const accept = headers.get("accept") ?? undefined;
  const asked = wireQueryInUrl(url, accept);
  if (asked) return asked;
  const parameters = new URL(url).searchParams;
  return parameters.has("name") && acceptsJson(accept) ? jsonQuery(parameters, accept) : NO_QUERY;
}

async function queryInBody(request: Request): Promise<DohQuery | HttpReply> {
  const { headers } = request;
  const length = headers.get("content-length") ?? undefined;
  const refused = refusePost(headers.get("content-type") ?? undefined, length, headers.get("accept") ?? undefined);
  if (refused) return refused;
  try {
    // The HTTP layer holds a body to its declared length, and reading it in one call is much faster.
    if (Number(length) > 0) return wireQuery(new Uint8Array(await request.arrayBuffer()));
    const chunks: Uint8Array[] = [];
    let received = 0;
    for await (const chunk of request.body ?? []) {
      received += chunk.length;
      if (received > MAX_MESSAGE_LENGTH) return TOO_LARGE;
      chunks.push(chunk);
    }
    return wireQuery(concatBytes(chunks));
  } catch {
    // The client broke off, which is no fault of ours to log.
    return NOT_A_QUERY;
  }
}

function respond(asked: DohQuery, reply: Uint8Array | undefined, context: Context): Response {
  return toResponse(asked.respond(reply, context.get("personalAnswer")));
}

export function toResponse({ status, headers, body }: HttpReply): Response {
  return new Response(body, { status, headers });
}
