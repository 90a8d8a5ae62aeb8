import { createHash, timingSafeEqual } from "node:crypto";
import { type Context, Hono, type MiddlewareHandler } from "hono";
import { secureHeaders } from "hono/secure-headers";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { InputError, messageOf } from "../../../engine/problem.ts";
import type { Problem } from "../../../schema/api.ts";
import { type Reason, Refusal } from "../../platform/refusal.ts";
import { FieldRefusal } from "../operations/checked.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import type { RecentTraffic } from "../statistics/recent-traffic.ts";
import { openApi } from "./openapi.ts";
import { pageRoutes } from "./page-files.ts";
import { type HttpEnv, subjectOf } from "./route.ts";
import { ROUTES } from "./routes.ts";

const STATUS_OF: Partial<Record<Reason, ContentfulStatusCode>> = {
  "no-such-zone": 404,
  "no-such-name": 404,
  "not-found": 404,
  "no-key-ready": 409,
  "empty-zone": 409,
  unsupported: 409,
  busy: 409,
  "open-transaction": 409,
  "version-mismatch": 412,
  limit: 413,
  "semantic-check": 422,
};

const SELF = ["'self'"];
const NONE = ["'none'"];

const MONITORING_PATHS = new Set(ROUTES.filter(({ forMonitoring }) => forMonitoring).map(({ path }) => path));

/** One that is empty lets nobody in. */
export interface Tokens {
  readonly full: string;
  readonly read: string;
}

interface Access {
  tokens(): Tokens;
  isReady(): boolean;
}

export function httpApp(gateway: RunningGateway, access: Access, traffic: RecentTraffic): Hono<HttpEnv> {
  const app = new Hono<HttpEnv>();
  app.use(
    secureHeaders({
      strictTransportSecurity: false,
      contentSecurityPolicy: {
        defaultSrc: SELF,
        baseUri: NONE,
        formAction: NONE,
        frameAncestors: NONE,
        // The browser then refuses to make markup of any text.
        requireTrustedTypesFor: ["'script'"],
      },
    }),
  );
  // The page is the same for everyone, and gets its data from the API like any other client.
  app.route("/", pageRoutes());
  app.use(admit(gateway, access));
  app.use((context, next) => {
    context.set("traffic", traffic);
    return next();
  });

  for (const route of ROUTES) app.on(route.method, route.path, (context) => route.respond(gateway, context));
  app.get("/api/v1/openapi.json", (context) => context.json(openApi(ROUTES)));

  app.notFound((context) =>
    refuse(context, 404, { reason: "no-such-route", cause: "there is no such route", fix: "see /api/v1/openapi.json" }),
  );
  app.onError((error, context) => {
    if (error instanceof InputError) {
      const reason = error instanceof Refusal ? error.reason : "invalid";
      const field = error instanceof FieldRefusal ? error.field : undefined;
      return refuse(context, STATUS_OF[reason] ?? 400, { reason, cause: error.cause, fix: error.fix, field });
    }
    gateway.log.throttled("error", subjectOf(context), `${context.req.path} failed: ${messageOf(error)}`);
    return refuse(context, 500, { reason: "failed", cause: "the request failed", fix: "see the server's log" });
  });
  return app;
}

function admit({ log }: RunningGateway, { tokens, isReady }: Access): MiddlewareHandler<HttpEnv> {
  // Digests have one length, so the time taken tells nothing of the token, not even its length.
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  return async (context, next) => {
    context.header("cache-control", "no-store");
    const offered = /^Bearer +(.+)$/i.exec(context.req.header("authorization") ?? "")?.[1];
    const is = (token: string): boolean => offered !== undefined && timingSafeEqual(digest(offered), digest(token));
    const [isFull, isRead] = [is(tokens().full), is(tokens().read)];
    if (!isFull && !isRead) {
      log.throttled("notice", subjectOf(context), `refused: the token is ${offered ? "wrong" : "missing"}`);
      context.header("www-authenticate", "Bearer");
      const fix = 'send the text of control.token-file as "Authorization: Bearer TOKEN"';
      return refuse(context, 401, { reason: "not-permitted", cause: "the token is wrong or missing", fix });
    }
    if (!isFull && !MONITORING_PATHS.has(context.req.path)) {
      log.throttled("notice", subjectOf(context), "refused: the token is only for metrics and status");
      const cause = "this token reads only the metrics and the status";
      return refuse(context, 403, { reason: "not-permitted", cause, fix: "send the one in control.token-file" });
    }
    if (isReady()) return next();
    return refuse(context, 503, { reason: "busy", cause: "the server is starting", fix: "try again shortly" });
  };
}

function refuse(context: Context, status: ContentfulStatusCode, problem: Problem): Response {
  return context.json(problem, status);
}
