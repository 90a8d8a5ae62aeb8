import { setTimeout as pause } from "node:timers/promises";

/** Asks until `probe` gives something truthy, and returns that. In a test, prefer `expect.poll`. */
export async function waitUntil<T>(probe: () => T | Promise<T>, failure: () => string, timeout = 40_000): Promise<T> {
  const deadline = performance.now() + timeout;
  for (;;) {
    const result = await probe();
    if (result) return result;
    if (performance.now() > deadline) throw new Error(failure());
    await pause(5);
  }
}
