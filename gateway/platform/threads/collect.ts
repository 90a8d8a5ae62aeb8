import { optionalCalls } from "../linux/optional.ts";

type Collector = (options?: { type: "major"; flavor: "last-resort" }) => void;

const WORTH_A_PAUSE_BYTES = 4 * 1024 * 1024;

let collector = globalThis.gc as Collector | undefined;

/** glibc keeps freed memory for itself, that of threads which have ended too. Other C libraries have no need of this. */
const mallocTrim = optionalCalls((libc) => libc.func("int malloc_trim(size_t)"));

function collect(...options: Parameters<Collector>): void {
  // Flags belong to the process, so another thread may clear this one between our setting and using it.
  while (collector === undefined) {
    const { setFlagsFromString } = process.getBuiltinModule("node:v8");
    setFlagsFromString("--expose-gc");
    collector = process.getBuiltinModule("node:vm").runInNewContext("globalThis.gc");
    // V8 refuses code that was cached under other flags, which would slow the start of every later thread.
    setFlagsFromString("--no-expose-gc");
  }
  collector(...options);
}

/**
 * Shared memory is freed when the last thread has collected its handle to it. V8 does not count that memory as a
 * reason to collect, and a thread that allocates nothing has no other.
 */
export function collectGarbage(): void {
  collect();
}

/**
 * Returns to the system what a burst of work has left behind. Loading many zones grows V8's young generation to
 * 100 MB, and only this flavour of collection shrinks it at once.
 */
export function giveBackMemory(): void {
  const heap = process.getBuiltinModule("node:v8").getHeapSpaceStatistics();
  const young = heap.find((space) => space.space_name === "new_space")?.physical_space_size ?? 0;
  if (young >= WORTH_A_PAUSE_BYTES) collect({ type: "major", flavor: "last-resort" });
  mallocTrim()?.(0);
}
