import type { HttpBindings } from "@hono/node-server";
import type { Context } from "hono";
import type { z } from "zod";
import { readUpTo } from "../../../engine/bytes.ts";
import { InputError, orRefuse } from "../../../engine/problem.ts";
import { decodeText } from "../../../engine/zonefile/encoding.ts";
import type { Subject } from "../../platform/log/log.ts";
import { Refusal } from "../../platform/refusal.ts";
import { checked } from "../operations/checked.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import type { RecentTraffic } from "../statistics/recent-traffic.ts";

const MAX_BODY_BYTES = 4 * 1024 * 1024;

export interface HttpEnv {
  Bindings: HttpBindings;
  Variables: { traffic: RecentTraffic };
}

/** What the OpenAPI description says of a route. */
export interface RouteFacts<Query = unknown, Body = unknown, Reply = unknown> {
  readonly id: string;
  readonly method: "get" | "post" | "patch";
  readonly path: string;
  readonly summary: string;
  readonly query?: z.ZodType<Query>;
  readonly body?: z.ZodType<Body>;
  /** Without one, the reply has no body. A string is the media type of a reply that is not JSON. */
  readonly reply?: z.ZodType<Reply> | string;
  /** It honours If-Match. */
  readonly conditional?: boolean;
  /** The read token opens it too. */
  readonly forMonitoring?: boolean;
}

export interface Route extends RouteFacts {
  respond(gateway: RunningGateway, context: Context<HttpEnv>): Promise<Response>;
}

interface Call<Query, Body> {
  readonly gateway: RunningGateway;
  readonly context: Context<HttpEnv>;
  readonly query: Query;
  readonly body: Body;
}

type Result<Reply> = NoInfer<Reply> | Response;

/** A handler gets checked input, and gives the declared reply or a Response of its own. */
export function route<Query = undefined, Body = undefined, Reply = void>(
  facts: RouteFacts<Query, Body, Reply>,
  handle: (call: Call<Query, Body>) => Result<Reply> | Promise<Result<Reply>>,
): Route {
  return {
    ...facts,
    async respond(gateway, context) {
      const query = (facts.query && checked(facts.query, context.req.query())) as Query;
      const body = (facts.body && checked(facts.body, await jsonOf(context))) as Body;
      const result = await handle({ gateway, context, query, body });
      if (result instanceof Response) return result;
      // Parsing drops what the description does not promise.
      return typeof facts.reply === "object"
        ? context.json(facts.reply.parse(result) as object)
        : context.body(null, 204);
    },
  };
}

export function subjectOf({ env }: Context<HttpEnv>): Subject {
  const { remoteAddress, remotePort } = env.incoming.socket;
  return { category: "control", op: "HTTP API", peer: remoteAddress && `${remoteAddress}@${remotePort}` };
}

async function jsonOf(context: Context<HttpEnv>): Promise<unknown> {
  const body = await readUpTo(MAX_BODY_BYTES, context.req.raw.body?.values({ preventCancel: true })).catch(() => {
    // A client that leaves, or runs out of time, is no failure of the server's.
    throw new InputError({ cause: "the body broke off", fix: "send all of it within 60 seconds" });
  });
  if (body.length > MAX_BODY_BYTES)
    throw new Refusal("limit", { cause: "the body is over 4 MiB", fix: "send it in parts" });
  const notJson = { cause: "the body is not JSON", fix: "see /api/v1/openapi.json" };
  return orRefuse(() => JSON.parse(decodeText(body)), notJson);
}
