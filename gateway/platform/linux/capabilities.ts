import { libc, succeed } from "./calls.ts";

const capget: (header: Uint32Array, sets: Uint32Array) => number = libc.func("int capget(void *, void *)");
const capset: (header: Uint32Array, sets: Uint32Array) => number = libc.func("int capset(void *, void *)");

export const Capability = { NET_ADMIN: 12, NET_RAW: 13, IPC_LOCK: 14, SYS_ADMIN: 21, PERFMON: 38, BPF: 39 } as const;

const VERSION_3 = 0x20080522;
/** Effective, permitted and inheritable. Each has 32 capabilities in a word, and the next 32 follow all three. */
const SETS = 3;

/** For good, in the calling thread and in those that it starts from now on. See capabilities(7). */
export function giveUpCapabilities(capabilities: readonly number[]): void {
  const header = Uint32Array.of(VERSION_3, 0);
  const sets = new Uint32Array(2 * SETS);
  succeed(capget(header, sets));
  for (const capability of capabilities) {
    for (let set = 0; set < SETS; set++) sets[SETS * (capability >> 5) + set] &= ~(1 << (capability & 31));
  }
  succeed(capset(header, sets));
}
