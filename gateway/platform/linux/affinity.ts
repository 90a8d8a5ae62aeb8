import { viewOf } from "../../../engine/bytes.ts";
import { addressOf, libc } from "./calls.ts";
import { SOL_SOCKET, setOption } from "./sockets.ts";

const getAffinity: (thread: number, length: number, mask: Uint8Array) => number = libc.func(
  "int sched_getaffinity(int, size_t, void *)",
);
const setAffinity: (thread: number, length: number, mask: Uint8Array) => number = libc.func(
  "int sched_setaffinity(int, size_t, void *)",
);

const SO_ATTACH_REUSEPORT_CBPF = 51;
const MAX_CPUS = 1024;

// Classic BPF, as in the kernel's Documentation/networking/filter.rst.
const LOAD_WORD = 0x20;
const MODULO = 0x94;
const RETURN_ACCUMULATOR = 0x16;
const RECEIVING_CPU = -0x1000 + 36;
/** struct sock_filter: the opcode at 0, the operand at 4. */
const INSTRUCTION_BYTES = 8;
const program = new Uint8Array(new ArrayBuffer(3 * INSTRUCTION_BYTES));

/** Of the `count` sockets that share this one's address, the one that was bound nth gets what CPU n receives. */
export function steerByCpu(fd: number, count: number): void {
  const instructions = [
    [LOAD_WORD, RECEIVING_CPU],
    [MODULO, count],
    [RETURN_ACCUMULATOR, 0],
  ];
  for (const [i, [opcode, operand]] of instructions.entries()) {
    viewOf(program).setUint16(i * INSTRUCTION_BYTES, opcode, true);
    viewOf(program).setInt32(i * INSTRUCTION_BYTES + 4, operand, true);
  }
  const lengthAndAddress = BigInt64Array.of(BigInt(instructions.length), addressOf(program.buffer));
  setOption(fd, SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF, lengthAndAddress);
}

/** A thread's place among those of its kind. */
export interface CpuShare {
  readonly index: number;
  readonly count: number;
}

/** Keeps this thread to the CPUs whose packets `steerByCpu` gives it. If it may use none of them, nothing changes. */
export function keepToCpus({ index, count }: CpuShare): void {
  const mask = new Uint8Array(MAX_CPUS / 8);
  if (getAffinity(0, mask.length, mask) < 0) return;
  for (let cpu = 0; cpu < MAX_CPUS; cpu++) if (cpu % count !== index) mask[cpu >> 3] &= ~(1 << (cpu & 7));
  setAffinity(0, mask.length, mask);
}
