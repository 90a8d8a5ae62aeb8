// npm run fuzz -- [TARGET...] --seconds N --seed N. See docs/testing.md.
import { randomInt } from "node:crypto";
import { relative } from "node:path";
import { parseArgs } from "node:util";
import { campaign } from "./campaign.ts";
import { casesOf, saveCase, TARGETS, targetUrl } from "./cases.ts";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { seconds: { type: "string", default: "600" }, seed: { type: "string", default: `${randomInt(2 ** 31)}` } },
});
const [seconds, seed] = [Number(values.seconds), Number(values.seed)];
const names = positionals.length > 0 ? positionals : TARGETS;
if (!(seconds > 0) || !Number.isInteger(seed) || names.some((name) => !TARGETS.includes(name))) {
  console.error(`usage: npm run fuzz -- [TARGET...] [--seconds N] [--seed N]\ntargets: ${TARGETS.join(" ")}`);
  process.exit(2);
}

// Not `once`: npm passes on a Ctrl-C that the terminal has sent here too.
const stopped = new Promise((resolve) => process.on("SIGINT", resolve));

async function fuzz(name: string) {
  const onFault = ({ kind, detail, input }) => {
    console.log(`${name}: ${kind} on ${relative(".", saveCase(name, input))}\n${detail}\n`);
  };
  const result = await campaign(targetUrl(name), { seed, seconds, cases: casesOf(name), onFault, stopped });
  const { inputs, accepted, faults, wallSeconds, cpuSeconds } = result;
  if (faults.length > 0) process.exitCode = 1;
  const times = { "wall s": Math.round(wallSeconds), "CPU s": Math.round(cpuSeconds) };
  return [name, { inputs, "accepted %": Math.round((100 * accepted) / inputs), faults: faults.length, ...times }];
}

console.log(`seed ${seed}`);
console.table(Object.fromEntries(await Promise.all(names.map(fuzz))));
