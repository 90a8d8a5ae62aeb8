import { type Context, Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { InputError, messageOf } from "../../engine/problem.ts";
import type { Head } from "../../schema/edge/head.ts";
import { NOTHING_PRIVATE } from "../../schema/edge/head.ts";
import {
  commitShape,
  decodePages,
  encodePages,
  idsShape,
  MAX_BODY_BYTES,
  MAX_PAGES_PER_READ,
  MAX_PAGES_PER_WRITE,
  type Refusal,
} from "../../schema/edge/protocol.ts";
import { parseJson } from "../../schema/edge/shape.ts";
import type { Env } from "../env.ts";
import { collect, isDatabaseFull } from "../storage/collect.ts";
import { missingPages, readPages, storePages } from "../storage/pages.ts";
import { claimDatabase, makeTables, workerName } from "../storage/tables.ts";
import {
  commitHead,
  copyHead,
  copyNewestHead,
  headOfVersion,
  lacksTables,
  listVersions,
  newestHead,
} from "../storage/versions.ts";
import { requireToken } from "./token.ts";
import { verifyPage } from "./verify.ts";

const OVERTAKEN: Refusal = { cause: "the edge changed during the publish", fix: "publish again" };
const TOO_LARGE: Refusal = { cause: `the request is over ${MAX_BODY_BYTES} bytes`, fix: "send less at a time" };
const NO_TABLES: Refusal = { cause: "the edge's database has no tables", fix: "publish again, which makes them" };
const FULL: Refusal = {
  cause: "the edge's D1 database is full",
  fix: "publish again in an hour, when replaced versions can go, or move to the paid plan",
};

export function publishRoutes(onCommit: (head: Head) => void): Hono<{ Bindings: Env }> {
  const routes = new Hono<{ Bindings: Env }>();
  routes.use(requireToken, bodyLimit({ maxSize: MAX_BODY_BYTES, onError: (context) => context.json(TOO_LARGE, 413) }));
  let isPrepared = false;
  routes.use(async (context, next) => {
    if (isPrepared) return next();
    await makeTables(context.env);
    const worker = workerName(context.env, context.req.url);
    const refusal = worker && (await claimDatabase(context.env, worker));
    if (refusal) return context.json(refusal, 421);
    isPrepared = true;
    return next();
  });
  routes.onError((error, context) => {
    if (lacksTables(error)) isPrepared = false;
    if (!isDatabaseFull(error)) return refuse(error, context);
    // For a publisher that does not know to ask.
    context.executionCtx.waitUntil(collect(context.env).catch(() => undefined));
    return context.json(FULL, 507);
  });

  // By `private`, a publisher knows that this Worker can keep such a part.
  routes.get("/head", async ({ env }) => Response.json({ private: NOTHING_PRIVATE, ...(await newestHead(env)) }));

  routes.get("/versions", async ({ env }) => Response.json(await listVersions(env)));

  routes.get("/versions/:version{[0-9]{1,15}}", async (context) => {
    const version = Number(context.req.param("version"));
    const head = await headOfVersion(context.env, version);
    if (head) return Response.json(head);
    const fix = "`sheetbend rollback` lists those that it keeps";
    return context.json({ cause: `the edge has no version ${version}`, fix }, 404);
  });

  routes.post("/versions", async (context) => {
    const commit = parseJson(await context.req.text(), "the commit", commitShape);
    const head = await commitHead(context.env, commit).catch((error) => {
      // D1 may have made a write whose reply was lost, and then the publisher's retry finds nothing left to commit.
      context.executionCtx.waitUntil(copyNewestHead(context.env));
      throw error;
    });
    if (!head) return context.json(OVERTAKEN, 409);
    onCommit(head);
    await copyHead(context.env, head, context.executionCtx);
    return Response.json(head);
  });

  routes.post("/pages", async (context) => {
    const pages = atMost(MAX_PAGES_PER_WRITE, decodePages(new Uint8Array(await context.req.arrayBuffer())));
    const stored = pages.length === 0 || (await storePages(context.env, await Promise.all(pages.map(verifyPage))));
    return stored ? context.body(null, 204) : context.json(OVERTAKEN, 409);
  });

  routes.post("/pages/missing", async (context) => Response.json(await missingPages(context.env, await ids(context))));

  routes.post("/pages/read", async (context) => {
    const pages = await readPages(context.env.DB, atMost(MAX_PAGES_PER_READ, await ids(context)));
    return new Response(encodePages(pages), { headers: { "content-type": "application/octet-stream" } });
  });

  routes.post("/collect", async ({ env, req }) => Response.json(await collect(env, req.query("full") !== undefined)));

  return routes;
}

async function ids(context: Context): Promise<readonly string[]> {
  return parseJson(await context.req.text(), "the list of page ids", idsShape);
}

function atMost<T>(limit: number, pages: readonly T[]): readonly T[] {
  if (pages.length <= limit) return pages;
  throw new InputError({ cause: `the request is for ${pages.length} pages`, fix: `keep to ${limit} at a time` });
}

export function refuse(error: Error, context: Context): Response {
  if (error instanceof InputError) return context.json({ cause: error.cause, fix: error.fix }, 400);
  if (lacksTables(error)) return context.json(NO_TABLES, 412);
  const fix = /daily .*limit|limit exceeded for the day/i.test(error.message)
    ? "the free plan's quota is spent: wait until 00:00 UTC, or move to the paid plan"
    : "try again, and if it lasts check the account's KV and D1 quotas";
  return context.json({ cause: `the edge's storage failed: ${messageOf(error)}`, fix }, 503);
}
