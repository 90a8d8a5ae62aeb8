import { parseAddress } from "../../../engine/address.ts";
import { viewOf } from "../../../engine/bytes.ts";
import { errorCode } from "../system-error.ts";
import { bind, close, interfaceIndex, setsockopt, socket, succeed } from "./calls.ts";

export const AF_INET = 2;
const AF_INET6 = 10;
export const IPPROTO_IP = 0;
const IPPROTO_IPV6 = 41;
const SOCK_STREAM = 1;
const SOCK_DGRAM = 2;
export const SOCK_CLOEXEC = 0x80000;
export const SOCK_NONBLOCK = 0x800;
export const SOL_SOCKET = 1;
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

const ON = Int32Array.of(1);

/** A bound, blocking UDP socket. With `shared`, several may have the address, and the kernel spreads the clients. */
export function openUdpSocket(host: string, port: number, shared: boolean): number {
  return openSocket(SOCK_DGRAM, host, port, (fd, address) => {
    const isIpv4 = address.length === 4;
    setOption(fd, SOL_SOCKET, SO_RCVTIMEO, BigInt64Array.of(BigInt(IDLE_SECONDS), 0n));
    setOption(fd, SOL_SOCKET, SO_RCVBUF, Int32Array.of(RECEIVE_BUFFER_BYTES));
    if (shared) setOption(fd, SOL_SOCKET, SO_REUSEPORT, ON);
    // A forged ICMP message must not make us fragment: fragments are easy to spoof (RFC 9715).
    if (isIpv4) setOption(fd, IPPROTO_IP, IP_MTU_DISCOVER, Int32Array.of(IP_PMTUDISC_OMIT));
    // RFC 2181 §4.1: a reply leaves from the address that the query came to, which a wildcard socket must be told.
    if (address.every((byte) => byte === 0))
      setOption(fd, isIpv4 ? IPPROTO_IP : IPPROTO_IPV6, isIpv4 ? IP_PKTINFO : IPV6_RECVPKTINFO, ON);
  });
}

/** A bound TCP socket that never blocks. */
export function openTcpSocket(host: string, port: number, shared: boolean): number {
  return openSocket(SOCK_STREAM | SOCK_NONBLOCK, host, port, (fd) => {
    setOption(fd, SOL_SOCKET, SO_REUSEADDR, ON);
    if (shared) setOption(fd, SOL_SOCKET, SO_REUSEPORT, ON);
  });
}

/** Whether a socket could be bound to the address without asking for one that the host lacks. */
export function hostHas(host: string): boolean {
  try {
    close(openSocket(SOCK_DGRAM, host, 0, (fd) => setsockopt(fd, IPPROTO_IP, IP_FREEBIND, new Uint8Array(4), 4)));
    return true;
  } catch (error) {
    return errorCode(error) !== "EADDRNOTAVAIL";
  }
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
    // Not every kernel lets us ask, and for an address that the host has it makes no difference.
    setsockopt(fd, IPPROTO_IP, IP_FREEBIND, new Uint8Array(ON.buffer), ON.byteLength);
    setUp(fd, address);
    if (!isIpv4) setOption(fd, IPPROTO_IPV6, IPV6_V6ONLY, ON);
    const name = new Uint8Array(isIpv4 ? 16 : 28);
    viewOf(name).setUint16(0, isIpv4 ? AF_INET : AF_INET6, true);
    viewOf(name).setUint16(2, port);
    name.set(address, isIpv4 ? 4 : 8);
    if (device !== undefined) viewOf(name).setUint32(24, Number(device) || interfaceIndex(device), true);
    succeed(bind(fd, name, name.length));
    return fd;
  } catch (error) {
    close(fd);
    throw error;
  }
}

export function setOption(fd: number, level: number, name: number, value: Int32Array | BigInt64Array): void {
  succeed(setsockopt(fd, level, name, new Uint8Array(value.buffer), value.byteLength));
}
