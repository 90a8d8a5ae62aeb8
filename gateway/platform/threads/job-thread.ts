import { parentPort } from "node:worker_threads";
import { resultOf } from "./job-result.ts";

export interface JobRequest {
  readonly module: string;
  /** Without them, the module is only loaded. */
  readonly args?: unknown[];
}

async function run({ module, args }: JobRequest): Promise<unknown> {
  const { job }: { job: (...args: unknown[]) => unknown } = await import(module);
  return args && job(...args);
}

parentPort?.on("message", async (request: JobRequest) => parentPort?.postMessage(await resultOf(() => run(request))));
