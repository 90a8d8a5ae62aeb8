// npm run bench -- [ROW...] [--rounds N] [--seconds N] [--scale FACTOR]
// A row is a file in rows/ that exports `measure(settings): Promise<Comparison[]>`.
import { readdirSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { basename, join } from "node:path";
import { parseArgs } from "node:util";
import { cleanUp } from "../support/cleanup.ts";
import { run } from "../support/program.ts";
import { formatComparison, type Settings } from "./comparison.ts";

const TOOLS = ["dnsperf", "taskset", "knotd", "knotc", "kzonesign", "nsd", "named", "h2load"];

const rows = readdirSync(join(import.meta.dirname, "rows")).map((file) => basename(file, ".ts"));

function fail(message: string): never {
  console.error(message);
  process.exit(2);
}

function readArguments(): { chosen: string[]; settings: Settings } {
  const { values, positionals } = parseArgs({
    strict: false,
    options: {
      rounds: { type: "string", default: "5" },
      seconds: { type: "string", default: "3" },
      scale: { type: "string", default: "1" },
    },
  });
  const { rounds, seconds, scale, ...unknown } = values;
  const settings = { rounds: Number(rounds), seconds: Number(seconds), scale: Number(scale) };
  const isValid = Object.values(settings).every((value) => value > 0 && Number.isFinite(value));
  if (!isValid || Object.keys(unknown).length > 0 || !positionals.every((row) => rows.includes(row))) {
    fail(`usage: npm run bench -- [${rows.join("|")}]... [--rounds 5] [--seconds 3] [--scale 1]`);
  }
  return { chosen: positionals.length > 0 ? positionals : rows, settings };
}

const { chosen, settings } = readArguments();
if (process.platform !== "linux" || availableParallelism() < 2) fail("the benchmark needs Linux and two cores");
for (const tool of TOOLS) {
  const { code } = await run(["sh", "-c", `command -v ${tool}`]);
  if (code !== 0) fail(`${tool} is not installed; on Debian, run bash .ci/install-peers as root`);
}

for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
console.log(`${cpus()[0].model}, ${availableParallelism()} cores, Node ${process.versions.node}`);
console.log(`Medians of ${settings.rounds} alternating rounds; in brackets, the lowest and highest ratio of a round.`);
for (const row of chosen) {
  try {
    const { measure } = await import(`./rows/${row}.ts`);
    for (const comparison of await measure(settings)) console.log(`\n${formatComparison(comparison)}`);
  } catch (error) {
    console.log(`\n${row} could not be measured: ${error.stack}`);
    process.exitCode = 1;
  } finally {
    await cleanUp();
  }
}
