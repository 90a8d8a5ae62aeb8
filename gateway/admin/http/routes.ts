import * as api from "../../../schema/api.ts";
import { LogLines, LogSearch, Traffic } from "../../../schema/api-activity.ts";
import { examine } from "../doctor/examine.ts";
import { explain } from "../operations/explain.ts";
import { logLines } from "../operations/log-lines.ts";
import { lastBlocked } from "../statistics/resolving.ts";
import { METRICS_TYPE, metricsText } from "./metrics.ts";
import { statusReport } from "./reports.ts";
import { type Route, route, subjectOf } from "./route.ts";
import { ZONE_ROUTES } from "./zone-routes.ts";

export const ROUTES: readonly Route[] = [
  route(
    {
      id: "status",
      method: "get",
      path: "/api/v1/status",
      summary: "The server's figures",
      reply: api.Status,
      forMonitoring: true,
    },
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
  ...ZONE_ROUTES,
  route(
    {
      id: "traffic",
      method: "get",
      path: "/api/v1/traffic",
      summary: "The last hour's rates by rcode, the latency, and the names blocked last",
      reply: Traffic,
    },
    ({ gateway, context }) => ({ ...context.var.traffic.report(), blocked: lastBlocked(gateway) }),
  ),
  route(
    {
      id: "log",
      method: "get",
      path: "/api/v1/log",
      summary: "The latest log lines that match",
      query: LogSearch,
      reply: LogLines,
    },
    ({ gateway, query }) => logLines(gateway, query),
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
    {
      id: "metrics",
      method: "get",
      path: "/metrics",
      summary: "Metrics for Prometheus",
      reply: METRICS_TYPE,
      forMonitoring: true,
    },
    async ({ gateway, context }) => context.body(await metricsText(gateway), 200, { "content-type": METRICS_TYPE }),
  ),
];
