import { getSystemErrorName } from "node:util";
import koffi from "koffi";

// The Linux system calls that Node does not offer. The numbers and layouts in this folder are those of x86-64 and
// arm64. A `bigint` is an address: see `addressOf`.

export const libc = koffi.load(null);

export const socket: (family: number, type: number, protocol: number) => number =
  libc.func("int socket(int, int, int)");
export const bind: (fd: number, address: Uint8Array, length: number) => number = libc.func(
  "int bind(int, void *, unsigned int)",
);
export const setsockopt: (fd: number, level: number, name: number, value: Uint8Array, length: number) => number =
  libc.func("int setsockopt(int, int, int, void *, unsigned int)");
export const interfaceIndex: (device: string) => number = libc.func("unsigned int if_nametoindex(const char *)");
export const close: (fd: number) => number = libc.func("int close(int)");
export const shutdown: (fd: number, how: number) => number = libc.func("int shutdown(int, int)");
export const poll: (fds: bigint, count: number, milliseconds: number) => number = libc.func(
  "int poll(void *, unsigned long, int)",
);
export const recvmmsg: (fd: number, messages: bigint, count: number, flags: number, timeout: null) => number =
  libc.func("int recvmmsg(int, void *, unsigned int, int, void *)");
export const sendmmsg: (fd: number, messages: bigint, count: number, flags: number) => number = libc.func(
  "int sendmmsg(int, void *, unsigned int, int)",
);

export const MSG_DONTWAIT = 0x40;
export const MSG_WAITFORONE = 0x10000;
export const POLLIN = 1;
export const SHUT_RD = 0;

/** The memory of an ArrayBuffer does not move, so the kernel can be given its address once. */
export function addressOf(memory: ArrayBuffer): bigint {
  return koffi.address(memory);
}

/** Gives back a call's result, or throws an error whose `code` names the failure. */
export function succeed(result: number): number {
  if (result >= 0) return result;
  const code = getSystemErrorName(-koffi.errno());
  throw Object.assign(new Error(code), { code });
}
