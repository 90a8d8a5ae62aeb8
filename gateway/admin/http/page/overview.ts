import type { Status, Zone, ZoneList } from "../../../../schema/api.ts";
import { type Child, html, pill, show, table, toned } from "./dom.ts";
import { amount, duration, relative } from "./format.ts";

const NEAR_EXPIRY_SECONDS = 86_400;
const EDGE_LAG_SECONDS = 60;
const MOST_TROUBLES = 8;

export function showServer({ version, uptime, totals, connections, zones, edge, upstreams }: Status): void {
  show("#about", `${version}, up ${duration(uptime)}`);
  const figures = {
    "UDP queries": amount(totals.udpQueries),
    "TCP queries": amount(totals.tcpQueries),
    Rejected: amount(totals.udpRejected + totals.tcpRejected),
    Connections: amount(connections.open),
    "Zones loaded": `${amount(zones.loaded)} of ${amount(zones.primary + zones.secondary)}`,
    "Edge version": edge ? `${edge.version ?? "not reached"}` : "no edge",
  };
  show(
    "#figures",
    ...Object.entries(figures).map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))),
  );
  const rows = upstreams.map(({ resolver, server, up, queries, errors }) => [
    `${resolver}, ${server}`,
    up ? pill("good", "up") : pill("bad", "down"),
    amount(queries),
    amount(errors),
  ]);
  show(
    "#upstreams",
    rows.length > 0 ? table(["Server", "State", "Queries", "Errors"], rows) : toned("quiet", "Nothing is forwarded."),
  );
}

export function showZones({ total, zones }: ZoneList, now: number): void {
  show("#zone-count", total > zones.length ? `the first ${zones.length} of ${amount(total)}` : amount(total));
  const rows = zones.map((zone): Child[] => [
    zone.name,
    zone.frozen ? `${zone.role}, frozen` : zone.role,
    zone.serial === undefined ? pill("bad", "not loaded") : `${zone.serial}`,
    edgeCell(zone),
    signatureCell(zone, now),
  ]);
  const headings = ["Zone", "Role", "Gateway serial", "Edge serial", "Signatures expire"];
  show("#zones", rows.length > 0 ? table(headings, rows) : toned("quiet", "No zone matches."));
}

/** The verdict in the header, and the reasons for it. */
export function showHealth({ zones, edge, upstreams }: Status, listed: readonly Zone[], now: number): void {
  const unloaded = zones.primary + zones.secondary - zones.loaded;
  const troubles = [
    unloaded > 0 && `${unloaded === 1 ? "A zone is" : `${unloaded} zones are`} not loaded; the log says why.`,
    edge?.error && `Publishing to the edge fails: ${edge.error}`,
    ...upstreams.map(({ up, server, lastError }) => !up && `Upstream ${server} is down: ${lastError}`),
    ...listed.map((zone) => expiresSoon(zone, now) && `Signatures of ${zone.name} are at their end.`),
    ...listed.map(({ name, edge }) => (edge?.lag ?? 0) > EDGE_LAG_SECONDS && `The edge is behind on ${name}`),
  ].filter((trouble) => typeof trouble === "string");
  show("#health", troubles.length === 0 ? pill("good", "Healthy") : pill("bad", "Needs attention"));
  show("#troubles", ...troubles.slice(0, MOST_TROUBLES).map((trouble) => html("li", { class: "bad" }, trouble)));
}

function expiresSoon({ signaturesExpireAt }: Zone, now: number): boolean {
  return signaturesExpireAt !== undefined && signaturesExpireAt - now < NEAR_EXPIRY_SECONDS;
}

function edgeCell({ edge }: Zone): Child {
  if (edge === undefined) return toned("quiet", "no edge");
  if (edge.reason) return toned("quiet", `${edge.serial ?? "none"} (${edge.reason})`);
  if (edge.lag >= 1) return toned("warn", `${edge.serial ?? "none"}, ${duration(edge.lag)} behind`);
  return `${edge.serial ?? "none"}`;
}

function signatureCell(zone: Zone, now: number): Child {
  if (zone.signaturesExpireAt === undefined) return toned("quiet", "unsigned");
  return toned(expiresSoon(zone, now) ? "bad" : "good", relative(zone.signaturesExpireAt, now));
}
