import { viewOf } from "../../../engine/bytes.ts";
import { addressOf, close, libc, succeed } from "./calls.ts";

// bpf(2). Each command takes its own form of union bpf_attr.

const syscall: (number: number, command: number, attributes: Uint8Array, length: number) => number = libc.func(
  "long syscall(long, long, void *, long)",
);

const SYS_BPF = process.arch === "x64" ? 321 : 280;
const Command = { MAP_CREATE: 0, MAP_UPDATE_ELEM: 2, PROG_LOAD: 5, LINK_CREATE: 28 } as const;
export const MapType = { HASH: 1, XSKMAP: 17 } as const;
const PROG_TYPE_XDP = 6;
const ATTACH_TYPE_XDP = 37;
export const XdpMode = { generic: 2, native: 4 } as const;

/** Linux lends its routing table only to programs whose licence goes with the GPL. This is its name for ours. */
const LICENSE = "Dual MIT/GPL";

/** A number is a field of 32 bits, and bytes are passed by a pointer of 64. Returns what the kernel does. */
function bpf(command: number, fields: readonly (number | Uint8Array)[]): number {
  const FIELD_BYTES = 128;
  // What is pointed to lies behind the fields, so that it lives as long as they do.
  const pointedBytes = fields.reduce<number>((sum, field) => sum + (typeof field === "number" ? 0 : field.length), 0);
  const memory = new Uint8Array(new ArrayBuffer(FIELD_BYTES + pointedBytes));
  let [at, free] = [0, FIELD_BYTES];
  for (const field of fields) {
    if (typeof field === "number") viewOf(memory).setUint32(at, field, true);
    else {
      viewOf(memory).setBigUint64(at, addressOf(memory.buffer) + BigInt(free), true);
      memory.set(field, free);
      free += field.length;
    }
    at += typeof field === "number" ? 4 : 8;
  }
  return succeed(syscall(SYS_BPF, command, memory, at));
}

/** Returns the file descriptor of a map that holds these keys, all of one length, each with a 32-bit value. */
export function createMap(type: number, entries: readonly (readonly [key: Uint8Array, value: number])[]): number {
  const map = bpf(Command.MAP_CREATE, [type, entries[0][0].length, 4, entries.length]);
  try {
    for (const [key, value] of entries) bpf(Command.MAP_UPDATE_ELEM, [map, 0, key, bytesOfWord(value)]);
    return map;
  } catch (error) {
    close(map);
    throw error;
  }
}

export function bytesOfWord(value: number): Uint8Array {
  return new Uint8Array(Uint32Array.of(value).buffer);
}

/** Returns its file descriptor, once the kernel's verifier has accepted it. */
export function loadXdpProgram(instructions: Uint8Array): number {
  const license = new TextEncoder().encode(`${LICENSE}\0`);
  return bpf(Command.PROG_LOAD, [PROG_TYPE_XDP, instructions.length / 8, instructions, license]);
}

/** The program runs until the returned file descriptor is closed, which the end of the process does, however it comes. */
export function attachXdpProgram(program: number, deviceIndex: number, mode: number): number {
  return bpf(Command.LINK_CREATE, [program, deviceIndex, ATTACH_TYPE_XDP, mode]);
}
