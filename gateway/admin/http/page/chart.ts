import type { Status } from "../../../../schema/api.ts";
import { html, show, svg, type Tone, toned } from "./dom.ts";
import { amount, duration } from "./format.ts";

const SHORTEST_SPAN_SECONDS = 60;
const LONGEST_SPAN_SECONDS = 600;
const SIZE = 1000;

/** From the bottom up. The last takes every other rcode. */
const BANDS: [label: string, tone: Tone][] = [
  ["NOERROR", "accent"],
  ["NXDOMAIN", "quiet"],
  ["REFUSED", "warn"],
  ["other", "bad"],
];

interface Point {
  readonly time: number;
  readonly values: number[];
}

/** The query rate since the page was opened, worked out from the server's counters. */
export class RateChart {
  #counts: Point | undefined;
  #rates: Point[] = [];

  add({ queries }: Status, time: number): void {
    const values = BANDS.map(() => 0);
    for (const { rcode, count } of queries) {
      values[BANDS.findIndex(([label], i) => label === rcode || i === BANDS.length - 1)] += count;
    }
    const last = this.#counts;
    this.#counts = { time, values };
    if (last === undefined) return this.#draw(time);
    // A count that has fallen is a server that has restarted.
    const rates = values.map((value, i) => Math.max(value - last.values[i], 0) / (time - last.time));
    this.#rates = [...this.#rates.filter((point) => point.time > time - LONGEST_SPAN_SECONDS), { time, values: rates }];
    this.#draw(time);
  }

  #draw(now: number): void {
    const points = this.#rates;
    const span = Math.max(now - (points[0]?.time ?? now), SHORTEST_SPAN_SECONDS);
    const top = roundUp(Math.max(1, ...points.map(({ values }) => sum(values))));
    const edge = (bands: number): string[] =>
      points.map(({ time, values }) => {
        const [x, y] = [1 - (now - time) / span, 1 - sum(values.slice(0, bands)) / top];
        return `${(SIZE * x).toFixed(1)},${(SIZE * y).toFixed(1)}`;
      });
    const areas = BANDS.map(([, tone], i) =>
      svg("path", { class: tone, d: points.length > 0 ? `M${[...edge(i + 1), ...edge(i).reverse()].join("L")}Z` : "" }),
    );
    const latest = points.at(-1)?.values ?? [];
    show("#rate", points.length > 0 ? amount(sum(latest)) : "");
    show("#legend", ...BANDS.map(([label, tone], i) => toned(tone, `■ ${label} ${amount(latest[i] ?? 0)}`)));
    const frame = { viewBox: `0 0 ${SIZE} ${SIZE}`, preserveAspectRatio: "none" };
    show(
      "#chart",
      html("span", {}, amount(top)),
      svg("svg", { ...frame, role: "img", "aria-label": "Queries per second, by rcode" }, ...areas),
      html("div", { class: "axis" }, toned("quiet", `${duration(span)} ago`), toned("quiet", "now")),
    );
  }
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

/** To 1, 2 or 5 times a power of ten. */
function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 5].find((step) => step * power > value) ?? 10);
}
