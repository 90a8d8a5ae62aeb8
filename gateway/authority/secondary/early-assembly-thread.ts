import { parentPort, workerData } from "node:worker_threads";
import { prepareToServe } from "../../../engine/image/install.ts";
import type { Problem } from "../../../engine/problem.ts";
import { WholeZone } from "../../../engine/transfer/assemble.ts";
import { type Call, reply } from "../../platform/threads/calls.ts";
import { hashPage } from "../../zone/page-hash.ts";
import type { Assembled } from "./assemble-job.ts";

/** Memory that is not touched costs nothing, and this much saves the first copies. */
const EXPECTED_BYTES = 64 * 1024 * 1024;

const whole = new WholeZone(workerData, EXPECTED_BYTES);

function add(messages: Uint8Array[]): void {
  whole.add(messages);
  whole.writeAhead(hashPage);
}

function finish(): Assembled {
  const warnings: Problem[] = [];
  const zone = whole.finish(hashPage, (warning) => warnings.push(warning));
  return { zone: prepareToServe(zone).share(), warnings };
}

parentPort?.on("message", (call: Call) =>
  reply(call, () => (call.name === "add" ? add(call.args as Uint8Array[]) : finish())),
);
