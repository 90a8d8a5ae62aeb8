import { setImmediate } from "node:timers/promises";

/** A new TCP client needs several turns of the event loop for its first answer, so each must be short. */
const SLICE_MS = 4;

let sliceStart = 0;
let last: Promise<void> = Promise.resolve();

/**
 * Awaited before each of many short computations, it keeps them from adding up to a long one: callers go on one by
 * one, and sockets are read between slices. It measures work done, so it reads the real time and not a `Clock`.
 */
export function pace(): Promise<void> {
  last = last.then(() => (isSliceOver() ? nextSlice() : undefined));
  return last;
}

async function nextSlice(): Promise<void> {
  await setImmediate();
  sliceStart = performance.now();
}

export function isSliceOver(): boolean {
  return performance.now() - sliceStart >= SLICE_MS;
}
