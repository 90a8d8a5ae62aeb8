import type { Context } from "hono";
import { firstExpiry } from "../../schema/edge/directory.ts";
import type { Env } from "../env.ts";
import type { HeadTracker } from "./head-tracker.ts";

/** With `min-days`, signatures that end sooner give 503, for a monitor that looks only at the status. */
export async function health(heads: HeadTracker, context: Context<{ Bindings: Env }>): Promise<Response> {
  const days = context.req.query("min-days");
  if (days !== undefined && !/^\d{1,4}$/.test(days)) return context.json({ error: "min-days is not a number" }, 400);
  await heads.refresh(context);
  const { head, failing } = heads;
  context.header("cache-control", "no-store");
  if (!head) return context.json({ status: "unavailable" }, 503);
  const expiry = firstExpiry([...head.directory, ...(head.private?.directory ?? [])]);
  const signaturesExpireIn = expiry && Math.floor(expiry - Date.now() / 1000);
  const isExpiring = days !== undefined && (signaturesExpireIn ?? Infinity) <= 86_400 * Number(days);
  const status = isExpiring ? "expiring" : failing ? "stale" : "ok";
  const build = context.env.SHEETBEND_BUILD;
  return context.json({ status, version: head.version, signaturesExpireIn, build }, isExpiring ? 503 : 200);
}
