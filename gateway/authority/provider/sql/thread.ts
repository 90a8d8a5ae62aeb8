import { parentPort, workerData } from "node:worker_threads";
import { type JobResult, resultOf } from "../../../platform/threads/job-result.ts";
import { ZoneDatabase } from "./zone-database.ts";

export interface Call {
  readonly method: keyof ZoneDatabase;
  readonly args: unknown[];
}

const database = new ZoneDatabase(workerData);

function run({ method, args }: Call): Promise<JobResult> {
  return resultOf(() => Reflect.apply(database[method], database, args));
}

// One call at a time and in order, so that a poll's result is either before a write or after it.
let queue = Promise.resolve();
parentPort?.on("message", (call: Call) => {
  queue = queue.then(async () => parentPort?.postMessage(await run(call)));
});
