import type { Context, MiddlewareHandler } from "hono";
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
const NO_READERS: Refusal = {
  cause: "the Worker has no read token",
  fix: "run `sheetbend deploy`, or `wrangler secret put SHEETBEND_READ_TOKEN`",
};
const WRONG_FOR_READING: Refusal = {
  cause: "the read token is wrong or missing",
  fix: "use a value of the Worker's secret SHEETBEND_READ_TOKEN",
};

type Guard = MiddlewareHandler<{ Bindings: Env }>;

export const requireToken: Guard = async (context, next) => {
  const token = context.env.SHEETBEND_PUBLISH_TOKEN?.trim();
  if (!token) return context.json(CLOSED, 403);
  if (!(await offersOneOf([token], context))) return context.json(WRONG, 401, { "www-authenticate": "Bearer" });
  await next();
};

/** The secret may hold several tokens, so that hosts can move from one to the next. Whoever may publish may read. */
export const requireReadToken: Guard = async (context, next) => {
  const readers = context.env.SHEETBEND_READ_TOKEN?.match(/[^\s,]+/g) ?? [];
  const publisher = context.env.SHEETBEND_PUBLISH_TOKEN?.trim();
  if (await offersOneOf(publisher ? [...readers, publisher] : readers, context)) return next();
  if (readers.length === 0) return context.json(NO_READERS, 403);
  return context.json(WRONG_FOR_READING, 401, { "www-authenticate": "Bearer" });
};

async function offersOneOf(tokens: readonly string[], { req }: Context): Promise<boolean> {
  const offered = /^Bearer +(.+)$/i.exec(req.header("authorization") ?? "")?.[1] ?? "";
  // Digests have one length, so the time taken tells nothing of a token, not even its length.
  const [given, ...wanted] = await Promise.all(
    [offered, ...tokens].map((text) => sha256(new TextEncoder().encode(text))),
  );
  return wanted.some((digest) => crypto.subtle.timingSafeEqual(digest, given));
}
