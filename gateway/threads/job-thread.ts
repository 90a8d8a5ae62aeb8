import { parentPort } from "node:worker_threads";
import { InputError } from "../../engine/problem.ts";

export interface JobRequest {
  readonly module: string;
  readonly args: unknown[];
}

export type JobResult =
  | { readonly kind: "done"; readonly value: unknown }
  | { readonly kind: "refused"; readonly cause: string; readonly fix: string }
  | { readonly kind: "failed"; readonly error: unknown };

async function run({ module, args }: JobRequest): Promise<JobResult> {
  try {
    const { job }: { job: (...args: unknown[]) => unknown } = await import(module);
    return { kind: "done", value: await job(...args) };
  } catch (error) {
    return error instanceof InputError
      ? { kind: "refused", cause: error.cause, fix: error.fix }
      : { kind: "failed", error };
  }
}

parentPort?.on("message", async (request: JobRequest) => parentPort?.postMessage(await run(request)));
