import { type Context, Hono } from "hono";
import type { Resolve } from "../doh/routes.ts";
import { dohRoutes, toResponse } from "../doh/routes.ts";
import type { Env } from "../env.ts";
import { appleProfile, devicePage, PROFILE_FILE } from "./devices.ts";
import type { Asker } from "./edge-resolver.ts";
import { EdgeResolver } from "./edge-resolver.ts";
import { isOpenToAll, isTheSecret } from "./settings.ts";

/** What answers from the published version. */
interface Zones {
  answer(query: Uint8Array, context: Context, gotPrivateAnswer?: () => void): ReturnType<Resolve>;
  forwardingPage(): string | undefined;
}

/** The DoH routes for everyone, and under /forward/SECRET/ for those whom we forward for. */
export function resolvingRoutes({ answer, forwardingPage }: Zones): Hono<{ Bindings: Env }> {
  const resolver = new EdgeResolver();
  const forward = (query: Uint8Array, context: Context, isTrusted: boolean): ReturnType<Resolve> => {
    if (isTrusted) context.set("personalAnswer", true);
    const askZones: Asker["askZones"] = (asked, gotPrivateAnswer) => answer(asked, context, gotPrivateAnswer);
    return resolver.answer(query, {
      env: context.env,
      background: context.executionCtx,
      isTrusted,
      forwardingPage,
      askZones,
    });
  };
  const base = ({ req }: Context): string =>
    `${new URL(req.url).origin}/forward/${encodeURIComponent(req.param("secret") ?? "")}`;
  const page = (context: Context): Response => toResponse(devicePage(base(context)));
  return new Hono<{ Bindings: Env }>()
    .route(
      "/",
      dohRoutes((query, context) =>
        isOpenToAll(context.env) ? forward(query, context, false) : answer(query, context),
      ),
    )
    .use("/forward/:secret/*", async (context, next) =>
      isTheSecret(context.req.param("secret"), context.env) ? next() : context.notFound(),
    )
    .get("/forward/:secret", page)
    .get("/forward/:secret/", page)
    .get(`/forward/:secret/${PROFILE_FILE}`, async (context) => toResponse(await appleProfile(base(context))))
    .route(
      "/forward/:secret",
      dohRoutes((query, context) => forward(query, context, true)),
    );
}
