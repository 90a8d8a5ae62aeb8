import { Hono } from "hono";
import { dohRoutes, type Resolve } from "../doh/routes.ts";
import type { Env } from "../env.ts";
import { EdgeResolver } from "./edge-resolver.ts";
import { isOpenToAll, isTheSecret, upstreamUrls } from "./settings.ts";

/** The DoH routes for everyone, and under /forward/SECRET/ for those whom we forward for. */
export function resolvingRoutes(fromZones: Resolve): Hono<{ Bindings: Env }> {
  // Variables do not change in the life of an isolate.
  let made: { readonly resolver: EdgeResolver | undefined } | undefined;

  const forwarding: Resolve = (query, context) => {
    if (made === undefined) {
      const urls = upstreamUrls(context.env);
      made = { resolver: urls.length > 0 ? new EdgeResolver(urls) : undefined };
    }
    if (made.resolver === undefined) return fromZones(query, context);
    if (!isOpenToAll(context.env)) context.set("personalAnswer", true);
    return made.resolver.answer(query, (asked) => fromZones(asked, context), context.executionCtx);
  };

  return new Hono<{ Bindings: Env }>()
    .route(
      "/",
      dohRoutes((query, context) => (isOpenToAll(context.env) ? forwarding : fromZones)(query, context)),
    )
    .use("/forward/:secret/*", async (context, next) =>
      isTheSecret(context.req.param("secret"), context.env) ? next() : context.notFound(),
    )
    .route("/forward/:secret", dohRoutes(forwarding));
}
