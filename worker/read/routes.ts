import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { EMPTY_HEAD } from "../../schema/edge/head.ts";
import type { Refusal } from "../../schema/edge/protocol.ts";
import { ANCESTRY_HEADER, entityTag, MAX_IDS_PER_READ, publicHead, stampOfTag } from "../../schema/edge/reading.ts";
import { listOf, pageId, parseJson } from "../../schema/edge/shape.ts";
import type { Env } from "../env.ts";
import { refuse } from "../publish/routes.ts";
import { requireReadToken } from "../publish/token.ts";
import { loadPage } from "../storage/pages.ts";
import { lacksTables, newestHead } from "../storage/versions.ts";
import { ancestryOf, encodedPages } from "./queries.ts";

const MAX_BODY_BYTES = 8192;
const TOO_LARGE: Refusal = { cause: "the request is too large", fix: `ask for ${MAX_IDS_PER_READ} pages at most` };
const idsShape = listOf(pageId, MAX_IDS_PER_READ);

/** All that the read token opens. Nothing here writes. */
export function readRoutes(): Hono<{ Bindings: Env }> {
  const routes = new Hono<{ Bindings: Env }>();
  routes.use(requireReadToken);
  routes.onError(refuse);

  routes.get("/head", async (context) => {
    const head = await newestHead(context.env).catch((error) =>
      lacksTables(error) ? EMPTY_HEAD : Promise.reject(error),
    );
    const held = stampOfTag(context.req.header("if-none-match"));
    context.header("etag", entityTag(head));
    context.header("cache-control", "private, no-cache");
    if (held && entityTag(held) === entityTag(head)) return context.body(null, 304);
    if (held) context.header(ANCESTRY_HEADER, await ancestryOf(context.env, held, head));
    return context.json(publicHead(head));
  });

  const limit = bodyLimit({ maxSize: MAX_BODY_BYTES, onError: (context) => context.json(TOO_LARGE, 413) });
  routes.post("/pages", limit, async (context) => {
    const ids = parseJson(await context.req.text(), "the list of page ids", idsShape);
    return context.text((await encodedPages(context.env, ids)).join("\n"));
  });

  // For a page that came damaged: this tries every store, and checks the hash.
  routes.get("/pages/:id{[0-9a-f]{64}}", async (context) => {
    const id = context.req.param("id");
    const bytes = await loadPage(context.env, id);
    if (bytes) return new Response(bytes, { headers: { "content-type": "application/octet-stream" } });
    const fix = "try again, and if it lasts restore the D1 database, or publish to a new one";
    return context.json({ cause: `page ${id} is missing or damaged at the edge`, fix }, 410);
  });

  return routes;
}
