import { getPriority } from "node:os";
import { viewOf } from "../../../engine/bytes.ts";
import { libc } from "./calls.ts";

const schedulingPolicy: (thread: number) => number = libc.func("int sched_getscheduler(int)");
const syscall: (number: number, thread: number, attributes: Uint8Array, flags: number) => number = libc.func(
  "long syscall(long, long, void *, long)",
);

const SCHED_OTHER = 0;
const SYS_SCHED_SETATTR = process.arch === "x64" ? 314 : 274;
const SHORTEST_SLICE_NANOSECONDS = 100_000n;

/**
 * Asks for the CPU in short turns, so that a query wakes this thread at once and does not wait out the turn of one
 * that compiles or signs. Its share of the CPU stays the same. Linux ignores this before 6.12, and a refusal is harmless.
 */
export function askForShortTurns(): void {
  if (schedulingPolicy(0) !== SCHED_OTHER) return;
  // struct sched_attr: its size at 0, the policy at 4, the nice value at 16, the slice at 24.
  const attributes = new Uint8Array(48);
  viewOf(attributes).setUint32(0, attributes.length, true);
  viewOf(attributes).setInt32(16, getPriority(), true);
  viewOf(attributes).setBigUint64(24, SHORTEST_SLICE_NANOSECONDS, true);
  syscall(SYS_SCHED_SETATTR, 0, attributes, 0);
}
