import { parentPort } from "node:worker_threads";
import { type Call, reply } from "./calls.ts";

// A call names a module, and has the arguments for its `job`.
parentPort?.on("message", (call: Call) =>
  reply(call, async () => {
    const { job }: { job: (...args: unknown[]) => unknown } = await import(call.name);
    return job(...call.args);
  }),
);
