import { type Context, Hono } from "hono";
import { parsePeerAddress } from "../engine/address.ts";
import type { Client } from "../engine/answer/snapshot.ts";
import { PUBLISH_PATH } from "../schema/edge/protocol.ts";
import { READ_PATH } from "../schema/edge/reading.ts";
import type { Env } from "./env.ts";
import { resolvingRoutes } from "./forward/routes.ts";
import { publishRoutes } from "./publish/routes.ts";
import { readRoutes } from "./read/routes.ts";
import { Authority } from "./serve/authority.ts";
import { health } from "./serve/health.ts";
import { rehearse } from "./serve/rehearsal.ts";
import { overLimit } from "./serve/traffic.ts";

const UNKNOWN_ADDRESS = new Uint8Array(4);

const authority = new Authority();
const app = new Hono<{ Bindings: Env }>();

app.route(
  "/",
  resolvingRoutes({
    answer: (query, context, gotPrivateAnswer) => authority.answer(query, clientOf(context, gotPrivateAnswer), context),
    forwardingPage: () => authority.heads.head?.private?.forwarding?.id,
  }),
);

app.route(
  PUBLISH_PATH,
  publishRoutes((head) => authority.heads.offer(head)),
);

app.route(READ_PATH, readRoutes());

app.get("/health", (context) => health(authority.heads, context));

rehearse();
// Hono would build its router at the first request.
app.router.match("GET", "/");

/** Cloudflare sets CF-Connecting-IP itself, while anyone can write X-Forwarded-For. */
function clientOf(context: Context, gotPrivateAnswer?: () => void): Client {
  const address = parsePeerAddress(context.req.header("cf-connecting-ip") ?? "") ?? UNKNOWN_ADDRESS;
  return { transport: "https", address, port: 0, gotPrivateAnswer };
}

export default {
  fetch(request: Request, env: Env, context: ExecutionContext): Response | Promise<Response> {
    if (!env.RATE_LIMIT) return app.fetch(request, env, context);
    return overLimit(env.RATE_LIMIT, request).then((refusal) => refusal ?? app.fetch(request, env, context));
  },
};
