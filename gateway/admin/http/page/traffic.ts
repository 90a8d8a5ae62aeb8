import type { Status } from "../../../../schema/api.ts";
import type { Traffic } from "../../../../schema/api-activity.ts";
import { rateChart } from "./chart.ts";
import { get } from "./client.ts";
import { type Child, html, show } from "./dom.ts";
import { amount, counted, delay, relative } from "./format.ts";
import { card, figures, note, pill, table } from "./parts.ts";
import type { View } from "./view.ts";

const PATHS: Record<string, string | undefined> = {
  udp: "Over UDP, at once",
  resolver: "Through resolvers",
  module: "Through modules",
};

export function trafficView(): View {
  const [chart, rcodes, latency, cache, blocked, upstreams] = [
    "chart",
    "rcodes",
    "latency",
    "cache",
    "blocked",
    "upstreams",
  ].map((id) => html("div", { id, class: "stack" }));
  return {
    element: html(
      "div",
      { class: "stack" },
      card("Queries per second", [], chart),
      html("div", { class: "columns" }, card("Replies", [], rcodes), card("Latency, last five minutes", [], latency)),
      html("div", { class: "columns" }, card("Cache", [], cache), card("Blocked names", [], blocked)),
      card("Upstreams", [], upstreams),
    ),
    async update({ status, now }) {
      const traffic = await get<Traffic>("traffic");
      show(chart, ...rateChart(traffic), totalsOf(status));
      show(rcodes, rcodeTable(status, traffic));
      show(latency, latencyTable(traffic));
      show(cache, cacheFigures(status));
      show(blocked, ...blockedNames(status, traffic, now));
      show(upstreams, upstreamTable(status));
    },
  };
}

function totalsOf({ totals, connections }: Status): HTMLElement {
  return figures({
    "UDP queries": amount(totals.udpQueries),
    "TCP queries": amount(totals.tcpQueries),
    Rejected: amount(totals.udpRejected + totals.tcpRejected),
    Connections: `${amount(connections.open)} of ${amount(connections.max)}`,
  });
}

function rcodeTable({ queries }: Status, { points }: Traffic): HTMLElement {
  const rows = [...Map.groupBy(queries, ({ rcode }) => rcode)].map(([rcode, counts]) => [
    rcode === "none" ? "no reply" : rcode,
    amount(points.at(-1)?.rcodes[rcode] ?? 0),
    amount(counts.reduce((sum, { count }) => sum + count, 0)),
  ]);
  return rows.length > 0 ? table(["Rcode", "Per second", "Since the start"], rows, "narrow") : note("No query yet.");
}

function latencyTable({ latency }: Traffic): HTMLElement {
  const rows = latency.map(({ path, median, p99 }) => [PATHS[path] ?? path, delay(median), delay(p99)]);
  return rows.length > 0
    ? table(["Answered", "Half within", "99% within"], rows, "narrow")
    : note("No query was timed.");
}

function cacheFigures({ cache: { hits, misses } }: Status): HTMLElement {
  if (hits + misses === 0) return note("Nothing has been looked up.");
  return figures({
    "Hit rate": `${amount((100 * hits) / (hits + misses))}%`,
    Hits: amount(hits),
    Misses: amount(misses),
  });
}

function blockedNames({ blocked, blocklists }: Status, traffic: Traffic, now: number): Child[] {
  if (blocked === 0 && blocklists.length === 0) return [note("There is no blocklist.")];
  const lists = blocklists.map(({ id, rules }) => [`List ${id}`, counted(rules, "rule")]);
  const rows = traffic.blocked.map(({ name, at }) => [name, relative(Math.min(at, now), now)]);
  return [
    figures({ "Queries blocked": amount(blocked), ...Object.fromEntries(lists) }),
    rows.length > 0 ? table(["Name", "Last blocked"], rows, "narrow") : undefined,
  ];
}

function upstreamTable({ upstreams }: Status): HTMLElement {
  const rows = upstreams.map(({ resolver, server, state, queries, errors, lastError }) => [
    `${resolver}, ${server}`,
    state === "unknown"
      ? pill("quiet", queries > 0 ? "no answer yet" : "never asked")
      : pill(state === "up" ? "good" : "bad", state),
    amount(queries),
    amount(errors),
    lastError?.replace(`${server}: `, ""),
  ]);
  return rows.length > 0
    ? table(["Server", "State", "Queries", "Errors", "Last error"], rows)
    : note("Nothing is forwarded.");
}
