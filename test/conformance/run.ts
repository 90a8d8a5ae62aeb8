// npm run conformance -- DATA_DIRECTORY [SUITE...]
// A suite is a file in this directory that exports one function, from the data directory to its result.
import { existsSync, readdirSync } from "node:fs";
import { basename, resolve } from "node:path";
import { cleanUp } from "../support/cleanup.ts";

export interface SuiteResult {
  passed: number;
  failures: string[];
}

const FAILURES_SHOWN = 20;

const suites = readdirSync(import.meta.dirname)
  .filter((file) => file.endsWith(".ts") && !file.endsWith(".test.ts") && file !== basename(import.meta.filename))
  .map((file) => basename(file, ".ts"));

async function runSuite(suite: string, dataDirectory: string): Promise<SuiteResult> {
  try {
    const [run, ...others] = Object.values(await import(`./${suite}.ts`));
    if (typeof run !== "function" || others.length > 0) throw new Error(`${suite}.ts must export one function`);
    const result = await run(dataDirectory);
    if (result.passed + result.failures.length === 0) throw new Error("the suite found no case");
    return result;
  } catch (error) {
    return { passed: 0, failures: [error.stack] };
  } finally {
    await cleanUp();
  }
}

const [directory, ...chosen] = process.argv.slice(2);
// npm runs scripts in the package's root, and tells where the user was.
const dataDirectory = resolve(process.env.INIT_CWD ?? "", directory ?? "");
if (!directory || !existsSync(dataDirectory) || !chosen.every((suite) => suites.includes(suite))) {
  console.error(`usage: npm run conformance -- DATA_DIRECTORY [${suites.join("|")}]...`);
  process.exit(2);
}

for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
for (const suite of chosen.length > 0 ? chosen : suites) {
  const { passed, failures } = await runSuite(suite, dataDirectory);
  for (const failure of failures.slice(0, FAILURES_SHOWN)) console.log(`FAIL ${suite}: ${failure}`);
  console.log(`${suite}: ${passed} passed, ${failures.length} failed`);
  if (failures.length > 0) process.exitCode = 1;
}
