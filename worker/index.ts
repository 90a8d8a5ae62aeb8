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

const UNKNOWN_ADDRESS = new Uint8Array(4);

const authority = new Authority();
const app = new Hono<{ Bindings: Env }>();

app.route(
  "/",
  resolvingRoutes((query, context) => authority.answer(query, clientOf(context), context)),
);

app.route(
  PUBLISH_PATH,
  publishRoutes((head) => authority.heads.offer(head)),
);

app.route(READ_PATH, readRoutes());

app.get("/health", async (context) => {
  await authority.heads.refresh(context);
  const { head, failing } = authority.heads;
  context.header("cache-control", "no-store");
  if (!head) return context.json({ status: "unavailable" }, 503);
  return context.json({ status: failing ? "stale" : "ok", version: head.version, build: context.env.SHEETBEND_BUILD });
});

/** Cloudflare sets CF-Connecting-IP itself, while anyone can write X-Forwarded-For. */
function clientOf(context: Context): Client {
  const address = parsePeerAddress(context.req.header("cf-connecting-ip") ?? "") ?? UNKNOWN_ADDRESS;
  return { transport: "https", address, port: 0 };
}

export default app;
