import { parentPort, workerData } from "node:worker_threads";
import { InputError } from "../../../engine/problem.ts";
import type { JobResult } from "../../threads/job-thread.ts";
import { ZoneDatabase } from "./zone-database.ts";

export interface Call {
  readonly method: keyof ZoneDatabase;
  readonly args: unknown[];
}

const database = new ZoneDatabase(workerData);

async function run({ method, args }: Call): Promise<JobResult> {
  try {
    return { kind: "done", value: await Reflect.apply(database[method], database, args) };
  } catch (error) {
    if (error instanceof InputError) return { kind: "refused", cause: error.cause, fix: error.fix };
    return { kind: "failed", error };
  }
}

// One call at a time and in order, so that a poll's result is either before a write or after it.
let queue = Promise.resolve();
parentPort?.on("message", (call: Call) => {
  queue = queue.then(async () => parentPort?.postMessage(await run(call)));
});
