// npm run soak -- [--minutes N]
import { readdirSync } from "node:fs";
import { setTimeout as pause } from "node:timers/promises";
import { parseArgs } from "node:util";
import { cpuSeconds, residentMegabytes } from "../bench/usage.ts";
import { cleanUp } from "../support/cleanup.ts";
import { startServers } from "./servers.ts";
import { trafficFor } from "./traffic.ts";

const SAMPLES = 240;
const PERIODS = 10;
/** Until then, code is being compiled, and heaps and caches find their size. */
const WARM_UP_PERIODS = 4;
const GAUGES = [
  { unit: "MB resident", read: residentMegabytes, allowed: (start) => 1.1 * start },
  { unit: "open files", read: (pid) => readdirSync(`/proc/${pid}/fd`).length, allowed: (start) => start + 2 },
];

const minutes = Number(parseArgs({ options: { minutes: { type: "string", default: "20" } } }).values.minutes);
if (!(minutes > 0)) {
  console.error("--minutes takes a number above 0");
  process.exit(2);
}

const failures = [];

/** Takes one step after another until the time is up or something has failed, and gives their number. */
async function repeat({ name, everyMs, step }) {
  const began = performance.now();
  let done = 0;
  while (performance.now() - began < 60_000 * minutes && failures.length === 0) {
    await Promise.try(step, ++done).catch((error) => failures.push(`${name}, step ${done}: ${error.message}`));
    await pause(Math.max(0, began + done * everyMs - performance.now()));
  }
  return done;
}

/** Garbage and passing connections come and go above a floor, and a leak raises the floor. */
function judge({ name, unit, allowed, samples }) {
  const length = samples.length / PERIODS;
  const floors = Array.from({ length: PERIODS }, (_, i) => Math.min(...samples.slice(i * length, (i + 1) * length)));
  console.log(`${name}, ${unit}: ${floors.map(Math.round).join(" ")}`);
  const [start, end] = [floors.slice(WARM_UP_PERIODS, WARM_UP_PERIODS + 2), floors.slice(-2)].map((two) =>
    Math.round(Math.min(...two)),
  );
  if (end > allowed(start)) failures.push(`the ${name} grew from ${start} to ${end} ${unit}`);
}

const servers = await startServers();
const { primary, secondary } = servers;
const { kinds, checkEnd } = trafficFor(servers);
const series = Object.entries({ primary, secondary }).flatMap(([name, { pid }]) =>
  GAUGES.map((gauge) => ({ ...gauge, name, pid, samples: [] })),
);
const sample = () => series.map(({ samples, read, pid }) => samples.push(read(pid)));

console.log(`soaking for ${minutes} minutes`);
const sampling = repeat({ name: "sampling", everyMs: (60_000 * minutes) / SAMPLES, step: sample });
const counts = await Promise.all(kinds.map(repeat));
await sampling;
for (const [i, { name }] of kinds.entries()) console.log(`${counts[i]} ${name}`);
console.log(`${secondary.log.match(/IXFR, incoming, .*finished/g)?.length ?? 0} incremental transfers`);
if (failures.length === 0) {
  console.log(`${Math.round(cpuSeconds(process.pid))} s of CPU, with the clients\nthe least in each tenth of the run:`);
  series.forEach(judge);
  await checkEnd().catch((error) => failures.push(`at the end: ${error.message}`));
}
await cleanUp();
console.log(failures.length === 0 ? "passed" : `FAILED\n${failures.join("\n")}`);
process.exitCode = failures.length === 0 ? 0 : 1;
