import { setImmediate } from "node:timers/promises";
import { collectGarbage } from "../../gateway/platform/threads/collect.ts";

/** What the main thread holds on to. */
export async function heldMegabytes(): Promise<number> {
  for (let i = 0; i < 3; i++) await setImmediate().then(collectGarbage);
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return (heapUsed + arrayBuffers) / 1e6;
}
