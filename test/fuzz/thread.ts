// Feeds one target, while campaign.ts watches from outside.
import { parentPort, workerData } from "node:worker_threads";
import { feed } from "./feed.ts";
import { Progress } from "./progress.ts";

for await (const fault of feed(workerData, new Progress(workerData.buffer))) parentPort.postMessage(fault);
parentPort.postMessage({ kind: "done", cpu: process.threadCpuUsage() });
