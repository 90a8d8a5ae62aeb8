import { Hono } from "hono";
import { PUBLISH_PATH } from "../schema/edge/protocol.ts";
import { READ_PATH } from "../schema/edge/reading.ts";
import { serveDnsQuery } from "./doh/routes.ts";
import type { Env } from "./env.ts";
import { resolvingRoutes } from "./forward/routes.ts";
import { isOpenToAll } from "./forward/settings.ts";
import { publishRoutes } from "./publish/routes.ts";
import { readRoutes } from "./read/routes.ts";
import { Authority } from "./serve/authority.ts";
import { health } from "./serve/health.ts";
import { rehearse } from "./serve/rehearsal.ts";
import { overLimit } from "./serve/traffic.ts";

const DOH_URL = /^[^/]+\/\/[^/]+\/dns-query(?:\?|$)/;

const authority = new Authority();
const app = new Hono<{ Bindings: Env }>();

app.route(
  "/",
  resolvingRoutes({
    answer: authority.answer,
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

/** Nearly every request is a query for the zones, and hono's dispatch would take as long as its answer. */
function route(request: Request, env: Env, executionCtx: ExecutionContext): Response | Promise<Response> {
  const { url, method } = request;
  const isPlainQuery = DOH_URL.test(url) && method !== "HEAD" && !isOpenToAll(env);
  if (!isPlainQuery) return app.fetch(request, env, executionCtx);
  return serveDnsQuery({ req: { raw: request, method }, env, executionCtx, isPersonal: false }, authority.answer);
}

export default {
  fetch(request: Request, env: Env, context: ExecutionContext): Response | Promise<Response> {
    if (!env.RATE_LIMIT) return route(request, env, context);
    return overLimit(env.RATE_LIMIT, request).then((refusal) => refusal ?? route(request, env, context));
  },
};
