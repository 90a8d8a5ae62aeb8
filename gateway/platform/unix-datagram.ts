import { optionalCalls } from "./linux/optional.ts";

// Syslog and systemd listen on Unix datagram sockets, which Node cannot open. The numbers are Linux's.

const AF_UNIX = 1;
const SOCK_DGRAM = 2;
const SOCK_CLOEXEC = 0x80000;
const MSG_DONTWAIT = 0x40;

const EAGAIN = 11;

const linuxCalls = optionalCalls((libc, koffi) => ({
  errno: () => koffi.errno(),
  socket: libc.func("int socket(int, int, int)"),
  sendto: libc.func("long sendto(int, void *, size_t, int, void *, unsigned int)"),
}));
let fd = -1;

export function hasUnixDatagrams(): boolean {
  return linuxCalls() !== undefined;
}

/** Never waits: "busy" means that the listener is behind. A path that starts with "@" is abstract. */
export function sendUnixDatagram(path: string, message: string | Uint8Array): "sent" | "busy" | "failed" {
  const calls = linuxCalls();
  if (calls === undefined) return "failed";
  // This fails while the process is out of descriptors, so it is tried again with the next message.
  if (fd < 0) fd = calls.socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  const address = Buffer.concat([
    new Uint8Array(Uint16Array.of(AF_UNIX).buffer),
    Buffer.from(path.replace(/^@/, "\0")),
  ]);
  const bytes = typeof message === "string" ? Buffer.from(message) : message;
  if (calls.sendto(fd, bytes, bytes.length, MSG_DONTWAIT, address, address.length) >= 0) return "sent";
  return calls.errno() === EAGAIN ? "busy" : "failed";
}
