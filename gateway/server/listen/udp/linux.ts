import { getPriority } from "node:os";
import { getSystemErrorName } from "node:util";
import koffi from "koffi";
import { parseAddress } from "../../../../engine/address.ts";
import { viewOf } from "../../../../engine/bytes.ts";

// The Linux system calls that Node does not offer. The numbers are those of x86-64 and arm64.

const libc = koffi.load(null);
const socket: (family: number, type: number, protocol: number) => number = libc.func("int socket(int, int, int)");
const bind: (fd: number, address: Uint8Array, length: number) => number = libc.func(
  "int bind(int, void *, unsigned int)",
);
const setsockopt: (fd: number, level: number, name: number, value: Uint8Array, length: number) => number = libc.func(
  "int setsockopt(int, int, int, void *, unsigned int)",
);
const interfaceIndex: (device: string) => number = libc.func("unsigned int if_nametoindex(const char *)");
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
const schedulingPolicy: (thread: number) => number = libc.func("int sched_getscheduler(int)");
const syscall: (number: number, thread: number, attributes: Uint8Array, flags: number) => number = libc.func(
  "long syscall(long, long, void *, long)",
);

/** The memory of an ArrayBuffer does not move, so the kernel can be given its address once. */
export function addressOf(memory: ArrayBuffer): bigint {
  return koffi.address(memory);
}

export const AF_INET = 2;
const AF_INET6 = 10;
export const MSG_DONTWAIT = 0x40;
export const MSG_WAITFORONE = 0x10000;
export const POLLIN = 1;
export const SHUT_RD = 0;
export const IPPROTO_IP = 0;
const IPPROTO_IPV6 = 41;
const SOCK_STREAM = 1;
const SOCK_DGRAM = 2;
const SOCK_CLOEXEC = 0x80000;
const SOL_SOCKET = 1;
const SO_REUSEADDR = 2;
const SO_RCVBUF = 8;
const SO_REUSEPORT = 15;
const SO_RCVTIMEO = 20;
const IP_PKTINFO = 8;
const IP_MTU_DISCOVER = 10;
const IP_FREEBIND = 15;
const IP_PMTUDISC_OMIT = 5;
const IPV6_V6ONLY = 26;
const IPV6_RECVPKTINFO = 49;

/** A thread with no queries comes up this often, to take in zone changes. */
export const IDLE_SECONDS = 1;
/** Room for a burst while a thread is held up. The kernel caps it at net.core.rmem_max. */
const RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024;

const SCHED_OTHER = 0;
const SYS_SCHED_SETATTR = process.arch === "x64" ? 314 : 274;
const SHORTEST_SLICE_NANOSECONDS = 100_000n;

const ON = Int32Array.of(1);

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

/** A bound, blocking UDP socket. With `shared`, several may have the address, and the kernel spreads the clients. */
export function openUdpSocket(host: string, port: number, shared: boolean): number {
  return openSocket(SOCK_DGRAM, host, port, (fd, address) => {
    const isIpv4 = address.length === 4;
    set(fd, SOL_SOCKET, SO_RCVTIMEO, BigInt64Array.of(BigInt(IDLE_SECONDS), 0n));
    set(fd, SOL_SOCKET, SO_RCVBUF, Int32Array.of(RECEIVE_BUFFER_BYTES));
    if (shared) set(fd, SOL_SOCKET, SO_REUSEPORT, ON);
    // A forged ICMP message must not make us fragment: fragments are easy to spoof (RFC 9715).
    if (isIpv4) set(fd, IPPROTO_IP, IP_MTU_DISCOVER, Int32Array.of(IP_PMTUDISC_OMIT));
    // RFC 2181 §4.1: a reply leaves from the address that the query came to, which a wildcard socket must be told.
    if (address.every((byte) => byte === 0))
      set(fd, isIpv4 ? IPPROTO_IP : IPPROTO_IPV6, isIpv4 ? IP_PKTINFO : IPV6_RECVPKTINFO, ON);
  });
}

/** A bound TCP socket for Node to listen on. */
export function openTcpSocket(host: string, port: number): number {
  return openSocket(SOCK_STREAM, host, port, (fd) => set(fd, SOL_SOCKET, SO_REUSEADDR, ON));
}

/** The host need not have the address yet. */
function openSocket(
  type: number,
  host: string,
  port: number,
  setUp: (fd: number, address: Uint8Array) => void,
): number {
  const [bare, device] = host.split("%");
  const address = parseAddress(bare) ?? new Uint8Array(0);
  const isIpv4 = address.length === 4;
  const fd = succeed(socket(isIpv4 ? AF_INET : AF_INET6, type | SOCK_CLOEXEC, 0));
  try {
    setUp(fd, address);
    if (!isIpv4) set(fd, IPPROTO_IPV6, IPV6_V6ONLY, ON);
    const name = new Uint8Array(isIpv4 ? 16 : 28);
    viewOf(name).setUint16(0, isIpv4 ? AF_INET : AF_INET6, true);
    viewOf(name).setUint16(2, port);
    name.set(address, isIpv4 ? 4 : 8);
    if (device !== undefined) viewOf(name).setUint32(24, Number(device) || interfaceIndex(device), true);
    // Not every kernel lets us ask, and for an address that the host has it makes no difference.
    setsockopt(fd, IPPROTO_IP, IP_FREEBIND, new Uint8Array(ON.buffer), ON.byteLength);
    succeed(bind(fd, name, name.length));
    return fd;
  } catch (error) {
    close(fd);
    throw error;
  }
}

function set(fd: number, level: number, name: number, value: Int32Array | BigInt64Array): void {
  succeed(setsockopt(fd, level, name, new Uint8Array(value.buffer), value.byteLength));
}

function succeed(result: number): number {
  if (result >= 0) return result;
  const code = getSystemErrorName(-koffi.errno());
  throw Object.assign(new Error(code), { code });
}
