import { createHash, timingSafeEqual } from "node:crypto";
import { type Context, Hono, type MiddlewareHandler } from "hono";
import { secureHeaders } from "hono/secure-headers";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { InputError, messageOf } from "../../../engine/problem.ts";
import type { Problem } from "../../../schema/api.ts";
import { type Reason, Refusal } from "../../platform/refusal.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import { openApi } from "./openapi.ts";
import { pageRoutes } from "./page-files.ts";
import { type HttpEnv, subjectOf } from "./route.ts";
import { ROUTES } from "./routes.ts";

const STATUS_OF: Partial<Record<Reason, ContentfulStatusCode>> = {
  "no-such-zone": 404,
  "no-such-name": 404,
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

interface Access {
  token(): string;
  isReady(): boolean;
}

export function httpApp(gateway: RunningGateway, access: Access): Hono<HttpEnv> {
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

  for (const route of ROUTES) app.on(route.method, route.path, (context) => route.respond(gateway, context));
  app.get("/api/v1/openapi.json", (context) => context.json(openApi(ROUTES)));

  app.notFound((context) =>
    refuse(context, 404, { reason: "no-such-route", cause: "there is no such route", fix: "see /api/v1/openapi.json" }),
  );
  app.onError((error, context) => {
    if (error instanceof InputError) {
      const reason = error instanceof Refusal ? error.reason : "invalid";
      return refuse(context, STATUS_OF[reason] ?? 400, { reason, cause: error.cause, fix: error.fix });
    }
    gateway.log.throttled("error", subjectOf(context), `${context.req.path} failed: ${messageOf(error)}`);
    return refuse(context, 500, { reason: "failed", cause: "the request failed", fix: "see the server's log" });
  });
  return app;
}

function admit({ log }: RunningGateway, { token, isReady }: Access): MiddlewareHandler<HttpEnv> {
  // Digests have one length, so the time taken tells nothing of the token, not even its length.
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  return async (context, next) => {
    context.header("cache-control", "no-store");
    const offered = /^Bearer +(.+)$/i.exec(context.req.header("authorization") ?? "")?.[1];
    if (offered === undefined || !timingSafeEqual(digest(offered), digest(token()))) {
      log.throttled("notice", subjectOf(context), `refused: the token is ${offered ? "wrong" : "missing"}`);
      context.header("www-authenticate", "Bearer");
      const fix = 'send the text of control.token-file as "Authorization: Bearer TOKEN"';
      return refuse(context, 401, { reason: "not-permitted", cause: "the token is wrong or missing", fix });
    }
    if (isReady()) return next();
    return refuse(context, 503, { reason: "busy", cause: "the server is starting", fix: "try again shortly" });
  };
}

function refuse(context: Context, status: ContentfulStatusCode, problem: Problem): Response {
  return context.json(problem, status);
}
