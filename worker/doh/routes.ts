// Each path has one handler and no middleware, which lets hono call it directly, with no promise made for a GET.

import { Hono } from "hono";
import { readUpTo } from "../../engine/bytes.ts";
import { MAX_MESSAGE_LENGTH } from "../../engine/protocol.ts";
import { DNS_MESSAGE, type DohQuery, type HttpReply, otherMethod, refusal } from "./http.ts";
import { acceptsJson, jsonQuery } from "./json-api.ts";
import { welcomePage } from "./welcome.ts";
import { NOT_A_QUERY, refusePost, wireQuery, wireQueryInUrl } from "./wire-format.ts";

/** A request, and what came with it. hono's context is one. */
export interface Visit<Env = unknown> {
  readonly req: { readonly raw: Request; readonly method: string };
  readonly env: Env;
  readonly executionCtx: { waitUntil(work: Promise<unknown>): void };
  /** Set by a resolver whose answer depends on who asked, to keep it out of shared caches. */
  isPersonal?: boolean;
}

/** Gives the reply to a DNS message, or undefined for one that deserves none. */
export type Resolve<Env = unknown> = (
  query: Uint8Array,
  visit: Visit<Env>,
) => Uint8Array | undefined | Promise<Uint8Array | undefined>;

const NO_QUERY = refusal(400, "the query is missing; add ?dns= with a base64url DNS message, or ?name= for JSON");

/** DoH on /dns-query, the JSON API there and on /resolve, and a page for people on /. */
export function dohRoutes<Env extends object>(resolve: Resolve<Env>): Hono<{ Bindings: Env }> {
  return new Hono<{ Bindings: Env }>()
    .all("/dns-query", (context) => serveDnsQuery(context, resolve))
    .all("/resolve", (context) => {
      const { method, url } = context.req;
      if (method !== "GET" && method !== "HEAD") return toResponse(otherMethod(method, "GET, HEAD, OPTIONS"));
      return answer(jsonQuery(new URL(url).searchParams, context.req.header("accept")), context, resolve);
    })
    .get("/", (context) => toResponse(welcomePage(new URL(context.req.url).origin)));
}

/** For a request to /dns-query. */
export function serveDnsQuery<Env>(visit: Visit<Env>, resolve: Resolve<Env>): Response | Promise<Response> {
  const { raw: request, method } = visit.req;
  if (method === "POST") return servePost(visit, resolve);
  if (method === "GET" || method === "HEAD") return answer(queryInUrl(request), visit, resolve);
  return toResponse(otherMethod(method, "GET, HEAD, POST, OPTIONS"));
}

function answer<Env>(
  asked: DohQuery | HttpReply,
  visit: Visit<Env>,
  resolve: Resolve<Env>,
): Response | Promise<Response> {
  if ("status" in asked) return toResponse(asked);
  const reply = resolve(asked.message, visit);
  if (reply instanceof Promise) return reply.then((settled) => toResponse(asked.respond(settled, visit.isPersonal)));
  return toResponse(asked.respond(reply, visit.isPersonal));
}

function queryInUrl({ url, headers }: Request): DohQuery | HttpReply {
  const accept = headers.get("accept") ?? undefined;
  const asked = wireQueryInUrl(url, accept);
  if (asked) return asked;
  const parameters = new URL(url).searchParams;
  return parameters.has("name") && acceptsJson(accept) ? jsonQuery(parameters, accept) : NO_QUERY;
}

function servePost<Env>(visit: Visit<Env>, resolve: Resolve<Env>): Response | Promise<Response> {
  const request = visit.req.raw;
  const { headers } = request;
  const length = Number(headers.get("content-length"));
  const refused = refusePost(headers.get("content-type") ?? undefined, length, headers.get("accept") ?? undefined);
  if (refused) return toResponse(refused);
  // The HTTP layer holds a body to its declared length, and reading it in one call is much faster.
  const reading = length > 0 ? request.arrayBuffer() : readUpTo(MAX_MESSAGE_LENGTH, request.body);
  return reading.then(
    (body) => answer(wireQuery(new Uint8Array(body)), visit, resolve),
    // The client broke off, which is no fault of ours to log.
    () => toResponse(NOT_A_QUERY),
  );
}

/** Responses with no body. workerd copies the headers of one much faster than it reads them from an object. */
const templates = new WeakMap<HttpReply["headers"], Response>();

export function toResponse({ status, headers, body }: HttpReply): Response {
  if (headers["content-type"] !== DNS_MESSAGE) return new Response(body, { status, headers });
  let template = templates.get(headers);
  if (!template) {
    template = new Response(null, { status, headers });
    templates.set(headers, template);
  }
  return new Response(body, template);
}
