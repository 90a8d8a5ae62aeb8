import { readFileSync, writeFileSync } from "node:fs";
import { drawChart } from "./chart.ts";

const inDocs = (name: string) => new URL(`../../docs/${name}`, import.meta.url);
writeFileSync(inDocs("performance.svg"), drawChart(readFileSync(inDocs("performance.md"), "utf8")));
