import { type Context, Hono } from "hono";
import { parsePeerAddress } from "../engine/address.ts";
import type { Client } from "../engine/answer/snapshot.ts";
import { firstExpiry } from "../schema/edge/directory.ts";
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

app.get("/health", async (context) => {
  await authority.heads.refresh(context);
  const { head, failing } = authority.heads;
  context.header("cache-control", "no-store");
  if (!head) return context.json({ status: "unavailable" }, 503);
  const expiry = firstExpiry([...head.directory, ...(head.private?.directory ?? [])]);
  const signaturesExpireIn = expiry && Math.floor(expiry - Date.now() / 1000);
  // For a monitor that looks only at the status.
  const days = context.req.query("min-days");
  if (days !== undefined && !/^\d{1,4}$/.test(days)) return context.json({ error: "min-days is not a number" }, 400);
  const isExpiring = days !== undefined && (signaturesExpireIn ?? Infinity) <= 86_400 * Number(days);
  const status = isExpiring ? "expiring" : failing ? "stale" : "ok";
  const build = context.env.SHEETBEND_BUILD;
  return context.json({ status, version: head.version, signaturesExpireIn, build }, isExpiring ? 503 : 200);
});

/** Cloudflare sets CF-Connecting-IP itself, while anyone can write X-Forwarded-For. */
function clientOf(context: Context, gotPrivateAnswer?: () => void): Client {
  const address = parsePeerAddress(context.req.header("cf-connecting-ip") ?? "") ?? UNKNOWN_ADDRESS;
  return { transport: "https", address, port: 0, gotPrivateAnswer };
}

export default app;
