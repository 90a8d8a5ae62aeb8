import { createRequire } from "node:module";
import type Koffi from "koffi";

// Syslog and systemd listen on Unix datagram sockets, which Node cannot open. The numbers are Linux's.

const AF_UNIX = 1;
const SOCK_DGRAM = 2;
const SOCK_CLOEXEC = 0x80000;
const MSG_DONTWAIT = 0x40;

let send: ((message: Uint8Array, address: Uint8Array) => number) | undefined;

function openSocket(): NonNullable<typeof send> {
  const koffi: typeof Koffi = createRequire(import.meta.url)("koffi");
  const libc = koffi.load(null);
  const fd: number = libc.func("int socket(int, int, int)")(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  const sendto = libc.func("long sendto(int, void *, size_t, int, void *, unsigned int)");
  return (message, address) => sendto(fd, message, message.length, MSG_DONTWAIT, address, address.length);
}

export const hasUnixDatagrams = process.platform === "linux";

/** Never waits: false if nobody listens or the listener is behind. A path that starts with "@" is abstract. */
export function sendUnixDatagram(path: string, message: string | Uint8Array): boolean {
  if (!hasUnixDatagrams) return false;
  send ??= openSocket();
  const address = Buffer.concat([
    new Uint8Array(Uint16Array.of(AF_UNIX).buffer),
    Buffer.from(path.replace(/^@/, "\0")),
  ]);
  return send(typeof message === "string" ? Buffer.from(message) : message, address) >= 0;
}
