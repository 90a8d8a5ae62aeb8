import { setImmediate } from "node:timers/promises";
import type { Context } from "hono";
import { stream } from "hono/streaming";
import * as api from "../../../schema/api.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { examine } from "../doctor/examine.ts";
import { explain } from "../operations/explain.ts";
import { changeRRsets, readRecords, versionOf } from "../operations/records.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import { findZone } from "../operations/status.ts";
import { METRICS_TYPE, metricsText } from "./metrics.ts";
import { listZones, statusReport, zoneReport } from "./reports.ts";
import { type Route, route, subjectOf } from "./route.ts";

/** A large zone is written in turns, so that queries over TCP are answered meanwhile. */
const RECORDS_PER_TURN = 1000;

export const ROUTES: readonly Route[] = [
  route(
    { id: "status", method: "get", path: "/api/v1/status", summary: "The server's figures", reply: api.Status },
    ({ gateway }) => statusReport(gateway),
  ),
  route(
    { id: "reload", method: "post", path: "/api/v1/reload", summary: "Reads the config and the zones again" },
    ({ gateway, context }) => {
      gateway.log.info(subjectOf(context), "reload");
      gateway.configTransactions.requireNone();
      return gateway.reload();
    },
  ),
  route(
    { id: "shutdown", method: "post", path: "/api/v1/shutdown", summary: "Stops the server, after this reply" },
    ({ gateway, context }) => {
      gateway.log.info(subjectOf(context), "shutdown");
      context.env.outgoing.once("close", () => void gateway.stop());
    },
  ),
  route(
    {
      id: "listZones",
      method: "get",
      path: "/api/v1/zones",
      summary: "The zones by name, those that are not loaded first",
      query: api.ZoneSearch,
      reply: api.ZoneList,
    },
    ({ gateway, query }) => listZones(gateway, query),
  ),
  route(
    { id: "getZone", method: "get", path: "/api/v1/zones/:zone", summary: "One zone's state", reply: api.Zone },
    ({ gateway, context }) => zoneReport(gateway, taggedZone(gateway, context), gateway.edge.status()),
  ),
  route(
    {
      id: "getRecords",
      method: "get",
      path: "/api/v1/zones/:zone/records",
      summary: "The records of one version of a zone, which the ETag names",
      query: api.RecordFilter,
      reply: api.Records,
    },
    ({ gateway, context, query }) => {
      const records = readRecords(taggedZone(gateway, context), query);
      context.header("content-type", "application/json");
      return stream(context, async (body) => {
        await body.write('{"records":[');
        for (let separator = ""; !body.aborted; separator = ",") {
          const turn = Array.from({ length: RECORDS_PER_TURN }, () => records.next().value).filter(Boolean);
          if (turn.length === 0) break;
          await body.write(separator + JSON.stringify(turn).slice(1, -1));
          await setImmediate();
        }
        await body.write("]}");
      });
    },
  ),
  route(
    {
      id: "changeRecords",
      method: "patch",
      path: "/api/v1/zones/:zone/records",
      summary: "Replaces or removes RRsets, all or none",
      body: api.Changes,
      reply: api.Changed,
      conditional: true,
    },
    async ({ gateway, context, body }) => {
      const zone = zoneOf(gateway, context);
      const result = await changeRRsets(zone, body.rrsets, { ifVersion: wantedVersion(context, zone) });
      if (result.changed) gateway.log.info({ ...subjectOf(context), zone: zone.name }, `serial ${result.serial}`);
      context.header("etag", `"${result.version}"`);
      return result;
    },
  ),
  route(
    {
      id: "explain",
      method: "get",
      path: "/api/v1/explain",
      summary: "Answers a query, and says how",
      query: api.Question,
      reply: api.Explanation,
    },
    ({ gateway, context }) => explain(gateway, context.req.query()),
  ),
  route(
    {
      id: "doctor",
      method: "get",
      path: "/api/v1/doctor",
      summary: "What is wrong, and the fix",
      reply: api.Diagnosis,
    },
    async ({ gateway }) => ({ findings: await examine(gateway) }),
  ),
  route(
    { id: "metrics", method: "get", path: "/metrics", summary: "Metrics for Prometheus", reply: METRICS_TYPE },
    async ({ gateway, context }) => context.body(await metricsText(gateway), 200, { "content-type": METRICS_TYPE }),
  ),
];

function zoneOf(gateway: RunningGateway, { req }: Context): ManagedZone {
  return findZone(gateway, req.param("zone") ?? "");
}

function taggedZone(gateway: RunningGateway, context: Context): ManagedZone {
  const zone = zoneOf(gateway, context);
  if (zone.contents) context.header("etag", `"${versionOf(zone)}"`);
  return zone;
}

/** RFC 9110 §13.1.1. Of several tags, only the one that is current now can be so when the change has its turn. */
function wantedVersion({ req }: Context, zone: ManagedZone): string | undefined {
  const header = req.header("if-match")?.trim();
  if (header === undefined || header === "*") return undefined;
  const tags = header.split(",").map((tag) => tag.trim().replace(/^"(.*)"$/, "$1"));
  return tags.find((tag) => tag === versionOf(zone)) ?? tags[0];
}
