import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { run } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { CHECKOUT } from "../support/sheetbend.ts";

const RULES = join(CHECKOUT, "conf/prometheus-alerts.yml");
const DASHBOARD = join(CHECKOUT, "conf/grafana-dashboard.json");
const MINUTES = 90;

/** By series: its first value and what each minute adds, when all is well and when it is not. */
type Story = Record<string, [well: string, unwell: string]>;

const STORIES: Record<string, Story> = {
  SheetbendDown: { 'up{job="sheetbend"}': ["1+0", "0+0"] },
  SheetbendZoneNotLoaded: { 'sheetbend_zone_loaded{zone="a."}': ["1+0", "0+0"] },
  SheetbendZoneLoadFailed: {
    'sheetbend_zone_loaded{zone="a."}': ["1+0", "1+0"],
    'sheetbend_zone_load_failed{zone="a."}': ["0+0", "1+0"],
  },
  // A short expiry that each refresh renews is no trouble.
  SheetbendZoneExpiring: { 'sheetbend_zone_expiry_seconds{zone="a."}': ["7200+0", "80000-60"] },
  SheetbendSignaturesExpiring: { 'sheetbend_zone_signature_expiry_seconds{zone="a."}': ["600000-60", "87000-60"] },
  SheetbendServfail: {
    'sheetbend_queries_total{rcode="NOERROR"}': ["0+6000", "0+6000"],
    'sheetbend_queries_total{rcode="SERVFAIL"}': ["0+60", "0+600"],
  },
  SheetbendOverloaded: { 'sheetbend_rejected_total{transport="udp"}': ["500+1", "0+600"] },
  SheetbendSlowResolver: {
    'sheetbend_answer_duration_seconds_bucket{path="resolver",le="1"}': ["0+95", "0+50"],
    'sheetbend_answer_duration_seconds_bucket{path="resolver",le="2.5"}': ["0+100", "0+100"],
    'sheetbend_answer_duration_seconds_bucket{path="resolver",le="+Inf"}': ["0+100", "0+100"],
  },
  SheetbendUpstreamDown: { 'sheetbend_upstream_up{server="s"}': ["1+0", "0+0"] },
  SheetbendPublishFailing: { sheetbend_edge_up: ["1+0", "0+0"] },
  SheetbendEdgeBehind: { 'sheetbend_edge_lag_seconds{zone="a."}': ["5+0", "0+60"] },
  SheetbendMirrorBehind: { 'sheetbend_mirror_lag_seconds{provider="edge"}': ["0+0", "0+60"] },
};

/** JSON is YAML too. */
function promtool(verb: "test" | "check", content: object) {
  const directory = scratchDirectory({ "given.yml": JSON.stringify(content) });
  return run(["promtool", verb, "rules", join(directory, "given.yml")]);
}

test("each alert fires for its trouble, alone, and none when all is well", async () => {
  const rules: { alert: string }[] = parse(readFileSync(RULES, "utf8")).groups[0].rules;
  expect(rules.map(({ alert }) => alert)).toEqual(Object.keys(STORIES));
  const tests = Object.entries(STORIES).flatMap(([alert, story]) =>
    [false, true].map((isUnwell) => ({
      name: `${alert}, ${isUnwell ? "unwell" : "well"}`,
      interval: "1m",
      input_series: Object.entries(story).map(([series, values]) => ({
        series,
        values: `${values[Number(isUnwell)]}x${MINUTES}`,
      })),
      promql_expr_test: [
        {
          expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
          eval_time: `${MINUTES}m`,
          exp_samples: isUnwell ? [{ labels: `{alertname="${alert}"}`, value: 1 }] : [],
        },
      ],
    })),
  );
  expect(await promtool("test", { rule_files: [RULES], tests })).toMatchObject({ code: 0, stderr: "" });
});

test("Prometheus accepts the dashboard's queries", async () => {
  const panels: { targets: { expr: string }[] }[] = JSON.parse(readFileSync(DASHBOARD, "utf8")).panels;
  const rules = panels
    .flatMap(({ targets }) => targets)
    .map(({ expr }, i) => ({ record: `query${i}`, expr: expr.replaceAll("$__rate_interval", "1m") }));
  expect(await promtool("check", { groups: [{ name: "dashboard", rules }] })).toMatchObject({ code: 0, stderr: "" });
});
