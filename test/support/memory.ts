import { setImmediate } from "node:timers/promises";
import type { Worker } from "node:worker_threads";
import { collectGarbage } from "../../gateway/platform/threads/collect.ts";

/** What the main thread holds on to. */
export async function heldMegabytes(): Promise<number> {
  for (let i = 0; i < 3; i++) await setImmediate().then(collectGarbage);
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return (heapUsed + arrayBuffers) / 1e6;
}

/** Gives a function that tells what the threads which start from now on hold on to. */
export function watchThreads(): () => Promise<number> {
  const threads: Worker[] = [];
  process.on("worker", (thread) => threads.push(thread));
  return async () => {
    let bytes = 0;
    for (const thread of threads.filter(({ threadId }) => threadId >= 0)) {
      // The only way to have another thread collect its garbage.
      (await thread.getHeapSnapshot()).destroy();
      const heap = await thread.getHeapStatistics();
      bytes += heap.used_heap_size + heap.external_memory;
    }
    return bytes / 1e6;
  };
}
