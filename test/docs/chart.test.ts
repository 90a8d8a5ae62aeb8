import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { drawChart } from "../bench/chart.ts";

const read = (name) => readFileSync(new URL(`../../docs/${name}`, import.meta.url), "utf8").replaceAll("\r", "");

test("the chart shows the page's figures; npm run docs:chart draws it again", () => {
  expect(read("performance.svg")).toBe(drawChart(read("performance.md")));
});
