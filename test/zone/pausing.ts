import { onTestFinished } from "vitest";

/** Stops the next update at a step of its commit, as signing a large one or a slow disk would. */
export function pauseNextUpdate(gateway, step = "complete") {
  const [reached, resumed] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  gateway.zones.steps.unshift({
    async [step]({ kind }, next) {
      if (kind !== "edit") return next;
      reached.resolve();
      await resumed.promise;
      return next;
    },
  });
  onTestFinished(() => resumed.resolve());
  return { reached: reached.promise, resume: resumed.resolve };
}
