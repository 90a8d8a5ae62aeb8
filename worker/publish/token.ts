import type { MiddlewareHandler } from "hono";
import type { Refusal } from "../../schema/edge/protocol.ts";
import type { Env } from "../env.ts";
import { sha256 } from "../storage/pages.ts";

const CLOSED: Refusal = {
  cause: "the Worker has no token, so publishing is closed",
  fix: "run `wrangler secret put SHEETBEND_PUBLISH_TOKEN`",
};
const WRONG: Refusal = {
  cause: "the publish token is wrong or missing",
  fix: "use the value of the Worker's secret SHEETBEND_PUBLISH_TOKEN",
};

export const requireToken: MiddlewareHandler<{ Bindings: Env }> = async (context, next) => {
  const token = context.env.SHEETBEND_PUBLISH_TOKEN?.trim();
  if (!token) return context.json(CLOSED, 403);
  const offered = /^Bearer +(.+)$/i.exec(context.req.header("authorization") ?? "")?.[1] ?? "";
  // Digests have one length, so the time taken tells nothing of the token, not even its length.
  const [wanted, given] = await Promise.all([token, offered].map((text) => sha256(new TextEncoder().encode(text))));
  if (!crypto.subtle.timingSafeEqual(wanted, given)) return context.json(WRONG, 401, { "www-authenticate": "Bearer" });
  await next();
};
