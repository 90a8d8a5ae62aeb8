import { setImmediate } from "node:timers/promises";
import type { Context } from "hono";
import { stream } from "hono/streaming";
import * as api from "../../../schema/api.ts";
import {
  Difference,
  DnssecSteps,
  History,
  HistorySearch,
  RRsetPage,
  RRsetSearch,
  Serials,
  Version,
} from "../../../schema/api-zone.ts";
import { Refusal } from "../../platform/refusal.ts";
import type { ManagedZone } from "../../zone/managed-zone.ts";
import { dnssecSteps } from "../operations/dnssec-steps.ts";
import { listVersions, showVersion, undoVersion } from "../operations/history.ts";
import { changeRRsets, previewRRsets, readRecords, versionOf } from "../operations/records.ts";
import type { RunningGateway } from "../operations/running-gateway.ts";
import { searchRRsets } from "../operations/search.ts";
import { serialsOf } from "../operations/serials.ts";
import { findZone } from "../operations/status.ts";
import { confirmKsk } from "../operations/zone-actions.ts";
import { listZones, zoneReport } from "./reports.ts";
import { type HttpEnv, type Route, route, subjectOf } from "./route.ts";

/** A large zone is written in turns, so that queries over TCP are answered meanwhile. */
const RECORDS_PER_TURN = 1000;

export const ZONE_ROUTES: readonly Route[] = [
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
    ({ gateway, context, body }) =>
      edit(gateway, context, (zone, author) =>
        changeRRsets(zone, body.rrsets, { author, ifVersion: wantedVersion(context, zone) }),
      ),
  ),
  route(
    {
      id: "previewChange",
      method: "post",
      path: "/api/v1/zones/:zone/preview",
      summary: "Checks a change of RRsets and gives its difference, without making it",
      body: api.Changes,
      reply: Difference,
    },
    ({ gateway, context, body }) => previewRRsets(zoneOf(gateway, context), body.rrsets),
  ),
  route(
    {
      id: "searchRRsets",
      method: "get",
      path: "/api/v1/zones/:zone/rrsets",
      summary: "A page of the RRsets that match, without signatures and denial records",
      query: RRsetSearch,
      reply: RRsetPage,
    },
    ({ gateway, context, query }) => searchRRsets(taggedZone(gateway, context), query, context.req.raw.signal),
  ),
  route(
    {
      id: "listVersions",
      method: "get",
      path: "/api/v1/zones/:zone/history",
      summary: "The versions that the journal has, each with the start of its difference",
      query: HistorySearch,
      reply: History,
    },
    ({ gateway, context, query }) => listVersions(gateway, zoneOf(gateway, context), query),
  ),
  route(
    {
      id: "getVersion",
      method: "get",
      path: "/api/v1/zones/:zone/history/:serial",
      summary: "One version, with up to 1,000 removed and 1,000 added records",
      reply: Version,
    },
    ({ gateway, context }) => showVersion(gateway, zoneOf(gateway, context), serialOf(context)),
  ),
  route(
    {
      id: "undoVersion",
      method: "post",
      path: "/api/v1/zones/:zone/history/:serial/undo",
      summary: "Takes back what one version changed, as a new version",
      reply: api.Changed,
    },
    ({ gateway, context }) =>
      edit(gateway, context, (zone, author) => undoVersion(gateway, zone, serialOf(context), author)),
  ),
  route(
    {
      id: "getSerials",
      method: "get",
      path: "/api/v1/zones/:zone/serials",
      summary: "The serial here, at the edge and on each secondary, which is asked now",
      reply: Serials,
    },
    ({ gateway, context }) => serialsOf(gateway, zoneOf(gateway, context)),
  ),
  route(
    {
      id: "getDnssecSteps",
      method: "get",
      path: "/api/v1/zones/:zone/dnssec",
      summary: "What the operator should do next, and the DS for the registrar",
      reply: DnssecSteps,
    },
    ({ gateway, context }) => dnssecSteps(gateway, zoneOf(gateway, context)),
  ),
  route(
    {
      id: "confirmDs",
      method: "post",
      path: "/api/v1/zones/:zone/ksk-submitted",
      summary: "Says that the parent serves the DS of the KSK that waits for it",
    },
    async ({ gateway, context }) => {
      const zone = zoneOf(gateway, context);
      gateway.log.info({ ...subjectOf(context), zone: zone.name }, "ksk-submitted");
      await confirmKsk().run(gateway, zone);
    },
  ),
];

async function edit(
  gateway: RunningGateway,
  context: Context<HttpEnv>,
  make: (zone: ManagedZone, author: string) => Promise<api.Changed>,
): Promise<api.Changed> {
  const zone = zoneOf(gateway, context);
  const subject = { ...subjectOf(context), zone: zone.name };
  const result = await make(zone, `API from ${context.env.incoming.socket.remoteAddress}`);
  if (result.changed) gateway.log.info(subject, `serial ${result.serial}`);
  context.header("etag", `"${result.version}"`);
  return result;
}

function serialOf({ req }: Context): number {
  const text = req.param("serial") ?? "";
  if (/^\d{1,10}$/.test(text)) return Number(text);
  throw new Refusal("invalid", { cause: `"${text}" is not a serial`, fix: "take one from the history" });
}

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
