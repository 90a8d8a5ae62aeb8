import { optionalCalls } from "./optional.ts";

const [AF_INET, AF_INET6] = [2, 10];
const SOCK_STREAM_CLOEXEC = 0x80001;
const IPPROTO_TCP = 6;
const TCP_FASTOPEN_CONNECT = 30;

const linuxCalls = optionalCalls((libc) => ({
  socket: libc.func("int socket(int, int, int)"),
  setsockopt: libc.func("int setsockopt(int, int, int, void *, unsigned int)"),
}));

/**
 * A TCP socket whose connect waits for the first write, and sends that with the SYN if the server has allowed it
 * before (RFC 7413). Undefined where that cannot be had.
 */
export function openFastOpenSocket(isIpv4: boolean): number | undefined {
  const calls = linuxCalls();
  if (calls === undefined) return undefined;
  const fd = calls.socket(isIpv4 ? AF_INET : AF_INET6, SOCK_STREAM_CLOEXEC, 0);
  if (fd < 0) return undefined;
  // If net.ipv4.tcp_fastopen forbids it, this fails and the socket is an ordinary one.
  calls.setsockopt(fd, IPPROTO_TCP, TCP_FASTOPEN_CONNECT, Int32Array.of(1), 4);
  return fd;
}
