import type { Traffic } from "../../../../schema/api-activity.ts";
import { html, svg, type Tone } from "./dom.ts";
import { amount, duration } from "./format.ts";
import { toned } from "./parts.ts";

const SHORTEST_SPAN_SECONDS = 120;
const SIZE = 1000;

/** From the bottom up. The last takes every other rcode. */
const BANDS: [label: string, tone: Tone][] = [
  ["NOERROR", "accent"],
  ["NXDOMAIN", "quiet"],
  ["REFUSED", "warn"],
  ["SERVFAIL", "bad"],
  ["other", "other"],
];

/** The rates by rcode, stacked, under a legend with the latest of each. */
export function rateChart({ points }: Traffic): HTMLElement[] {
  const stacks = points.map(({ at, rcodes }) => {
    const values = BANDS.map(() => 0);
    for (const [rcode, rate] of Object.entries(rcodes)) {
      values[BANDS.findIndex(([label], i) => label === rcode || i === BANDS.length - 1)] += rate;
    }
    return { at, values };
  });
  const latest = stacks[stacks.length - 1];
  const span = Math.max(latest.at - stacks[0].at, SHORTEST_SPAN_SECONDS);
  const top = roundUp(Math.max(1, ...stacks.map(({ values }) => sum(values))));
  const edge = (bands: number): string[] =>
    stacks.map(({ at, values }) => {
      const [x, y] = [1 - (latest.at - at) / span, 1 - sum(values.slice(0, bands)) / top];
      return `${(SIZE * x).toFixed(1)},${(SIZE * y).toFixed(1)}`;
    });
  const areas = BANDS.map(([, tone], i) =>
    svg("path", { class: tone, d: `M${[...edge(i + 1), ...edge(i).reverse()].join("L")}Z` }),
  );
  const frame = { viewBox: `0 0 ${SIZE} ${SIZE}`, preserveAspectRatio: "none" };
  return [
    html(
      "div",
      { id: "legend" },
      html("strong", {}, amount(sum(latest.values))),
      ...BANDS.map(([label, tone], i) => toned(tone, `■ ${label} ${amount(latest.values[i])}`)),
    ),
    html(
      "div",
      { class: "chart" },
      html("span", {}, amount(top)),
      svg("svg", { ...frame, role: "img", "aria-label": "Queries per second, by rcode" }, ...areas),
      html("div", { class: "axis" }, toned("quiet", `${duration(span)} ago`), toned("quiet", "now")),
    ),
  ];
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

/** To 1, 2 or 5 times a power of ten. */
function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 5].find((step) => step * power > value) ?? 10);
}
