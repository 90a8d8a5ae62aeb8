// Fails unless the tests that wrote the record have run Sheetbend with every option that has an effect.
import { readFileSync } from "node:fs";
import { implemented, notAmong } from "./declared-options.ts";

const untested = notAmong(implemented, readFileSync(process.env.OPTIONS_RECORD, "utf8").split("\n"));
for (const title of untested) console.error(`no test runs with ${title}`);
console.log(`${implemented.length - untested.length} of ${implemented.length} options were set by a test`);
process.exitCode = untested.length > 0 ? 1 : 0;
