import { type Context, Hono } from "hono";
import type { Resolve, Visit } from "../doh/routes.ts";
import { dohRoutes, toResponse } from "../doh/routes.ts";
import type { Env } from "../env.ts";
import { appleProfile, devicePage, PROFILE_FILE } from "./devices.ts";
import type { Asker } from "./edge-resolver.ts";
import { EdgeResolver } from "./edge-resolver.ts";
import { isOpenToAll, isTheSecret } from "./settings.ts";

/** What answers from the published version. */
interface Zones {
  answer(query: Uint8Array, visit: Visit<Env>, gotPrivateAnswer?: () => void): ReturnType<Resolve>;
  forwardingPage(): string | undefined;
}

/** The DoH routes for everyone, and under /forward/SECRET/ for those whom we forward for. */
export function resolvingRoutes({ answer, forwardingPage }: Zones): Hono<{ Bindings: Env }> {
  const resolver = new EdgeResolver();
  const forward = (query: Uint8Array, visit: Visit<Env>, isTrusted: boolean): ReturnType<Resolve> => {
    if (isTrusted) visit.isPersonal = true;
    const askZones: Asker["askZones"] = (asked, gotPrivateAnswer) => answer(asked, visit, gotPrivateAnswer);
    return resolver.answer(query, {
      env: visit.env,
      background: visit.executionCtx,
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
      dohRoutes<Env>((query, visit) => (isOpenToAll(visit.env) ? forward(query, visit, false) : answer(query, visit))),
    )
    .use("/forward/:secret/*", async (context, next) =>
      isTheSecret(context.req.param("secret"), context.env) ? next() : context.notFound(),
    )
    .get("/forward/:secret", page)
    .get("/forward/:secret/", page)
    .get(`/forward/:secret/${PROFILE_FILE}`, async (context) => toResponse(await appleProfile(base(context))))
    .route(
      "/forward/:secret",
      dohRoutes<Env>((query, visit) => forward(query, visit, true)),
    );
}
