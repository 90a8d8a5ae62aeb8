import { setTimeout as pause } from "node:timers/promises";
import { InputError } from "../../../../engine/problem.ts";
import { EdgeError } from "../../../client/edge/request.ts";
import { printProblems } from "../../../platform/log/log.ts";

/** The first is just over the second that KV wants between two writes of one key. */
const RETRY_PAUSES_MS = [1100, 2200, 4400];
const ROUTING_MINUTES = 3;

/** Runs `work` again after a fault that may pass. What an earlier attempt sent is not sent twice. */
export async function withRetries<T>(work: () => Promise<T>): Promise<T> {
  const patiently = () => onceRouted(work, (error) => error.isNotRouted);
  for (const milliseconds of RETRY_PAUSES_MS) {
    try {
      return await patiently();
    } catch (error) {
      if (!(error instanceof EdgeError && error.mayPass)) throw error;
      printProblems([{ severity: "warning", cause: error.cause, fix: "trying again" }]);
      await pause(milliseconds);
    }
  }
  return patiently();
}

/** Runs `work` until the Worker can be reached. `isTooSoon` tells the faults that time will mend. */
export async function onceRouted<T>(work: () => Promise<T>, isTooSoon: (error: EdgeError) => boolean): Promise<T> {
  const end = Date.now() + ROUTING_MINUTES * 60_000;
  for (let attempt = 0; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof EdgeError && isTooSoon(error))) throw error;
      if (Date.now() >= end) {
        const cause = `after ${ROUTING_MINUTES} minutes, ${error.cause}`;
        throw new InputError({ cause, fix: "check that edge.url is the Worker's address, and try again" });
      }
      const fix = `a new Worker or workers.dev name can take minutes to answer, so waiting up to ${ROUTING_MINUTES}`;
      if (attempt === 0) printProblems([{ severity: "notice", cause: error.cause, fix }]);
      await pause(Math.min(500 * 2 ** attempt, 5000));
    }
  }
}
