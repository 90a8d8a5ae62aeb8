import type { Status } from "../../../../schema/api.ts";
import type { Traffic } from "../../../../schema/api-activity.ts";
import { rateChart } from "./chart.ts";
import { get } from "./client.ts";
import { html, show } from "./dom.ts";
import { amount, delay } from "./format.ts";
import { card, figures, note, pill, table } from "./parts.ts";
import type { View } from "./view.ts";

const PATHS: Record<string, string | undefined> = {
  udp: "Over UDP, at once",
  resolver: "Through resolvers",
  module: "Through modules",
};

export function trafficView(): View {
  const [chart, rcodes, latency, upstreams] = ["chart", "rcodes", "latency", "upstreams"].map((id) =>
    html("div", { id, class: "stack" }),
  );
  return {
    element: html(
      "div",
      { class: "stack" },
      card("Queries per second", [], chart),
      html("div", { class: "columns" }, card("Replies", [], rcodes), card("Latency, last five minutes", [], latency)),
      card("Upstreams", [], upstreams),
    ),
    async update({ status }) {
      const traffic = await get<Traffic>("traffic");
      show(chart, ...rateChart(traffic), totalsOf(status));
      show(rcodes, rcodeTable(status, traffic));
      show(latency, latencyTable(traffic));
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
