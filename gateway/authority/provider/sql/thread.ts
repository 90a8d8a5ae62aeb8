import { parentPort, workerData } from "node:worker_threads";
import { Queue } from "../../../platform/queue.ts";
import { type Call, reply } from "../../../platform/threads/calls.ts";
import { ZoneDatabase } from "./zone-database.ts";

const database = new ZoneDatabase(workerData);
// One call at a time and in order, so that a poll's result is either before a write or after it.
const queue = new Queue();
parentPort?.on("message", (call: Call) =>
  queue.run(() => reply(call, () => Reflect.apply(Reflect.get(database, call.name), database, call.args))),
);
