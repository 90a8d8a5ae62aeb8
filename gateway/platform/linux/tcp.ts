import koffi from "koffi";
import type { Address } from "../../../engine/address.ts";
import { readU16 } from "../../../engine/bytes.ts";
import { addressOf, close, libc, setsockopt, succeed } from "./calls.ts";
import { AF_INET, openTcpSocket, SOCK_CLOEXEC, SOCK_NONBLOCK, setOption } from "./sockets.ts";

const listen: (fd: number, backlog: number) => number = libc.func("int listen(int, int)");
const accept4: (fd: number, name: bigint, length: bigint, flags: number) => number = libc.func(
  "int accept4(int, void *, void *, int)",
);
const getsockname: (fd: number, name: bigint, length: bigint) => number = libc.func(
  "int getsockname(int, void *, void *)",
);
export const recv: (fd: number, into: bigint, length: number, flags: number) => number = libc.func(
  "long recv(int, void *, size_t, int)",
);
export const send: (fd: number, from: Uint8Array, length: number, flags: number) => number = libc.func(
  "long send(int, void *, size_t, int)",
);

export const MSG_NOSIGNAL = 0x4000;
const IPPROTO_TCP = 6;
const TCP_NODELAY = 1;
const TCP_FASTOPEN = 23;
const { EAGAIN, EINTR, ECONNABORTED } = koffi.os.errno;

/** After a call that failed: whether it only had nothing to do yet. */
export function wouldBlock(): boolean {
  const errno = koffi.errno();
  return errno === EAGAIN || errno === EINTR;
}

/** A listening socket that never blocks. With `shared`, several may have the address. */
export function openTcpListener(host: string, port: number, backlog: number, shared: boolean): number {
  const fd = openTcpSocket(host, port, shared);
  try {
    // Connections inherit it.
    setOption(fd, IPPROTO_TCP, TCP_NODELAY, Int32Array.of(1));
    // RFC 7413. Whether it is used is for net.ipv4.tcp_fastopen to say.
    setsockopt(fd, IPPROTO_TCP, TCP_FASTOPEN, new Uint8Array(Int32Array.of(backlog).buffer), 4);
    succeed(listen(fd, backlog));
    return fd;
  } catch (error) {
    close(fd);
    throw error;
  }
}

export interface SocketName {
  readonly address: Address;
  readonly port: number;
}

// A struct sockaddr_in or sockaddr_in6, and then its length.
const NAME_BYTES = 28;
const name = new Uint8Array(new ArrayBuffer(NAME_BYTES + 4));
const nameAt = addressOf(name.buffer);
const nameLengthAt = nameAt + BigInt(NAME_BYTES);

function readName(): SocketName {
  return { address: name[0] === AF_INET ? name.slice(4, 8) : name.slice(8, 24), port: readU16(name, 2) };
}

export function localNameOf(fd: number): SocketName {
  name[NAME_BYTES] = NAME_BYTES;
  succeed(getsockname(fd, nameAt, nameLengthAt));
  return readName();
}

/** A connection that never blocks, or undefined if none is waiting. */
export function accept(listener: number): { fd: number; peer: SocketName } | undefined {
  name[NAME_BYTES] = NAME_BYTES;
  const fd = accept4(listener, nameAt, nameLengthAt, SOCK_CLOEXEC | SOCK_NONBLOCK);
  if (fd < 0 && (wouldBlock() || koffi.errno() === ECONNABORTED)) return undefined;
  return { fd: succeed(fd), peer: readName() };
}
