import { createRequire } from "node:module";
import type Koffi from "koffi";

// Syslog and systemd listen on Unix datagram sockets, which Node cannot open. The numbers are Linux's.

const AF_UNIX = 1;
const SOCK_DGRAM = 2;
const SOCK_CLOEXEC = 0x80000;
const MSG_DONTWAIT = 0x40;

const EAGAIN = 11;

interface Calls {
  errno(): number;
  socket(family: number, type: number, protocol: number): number;
  sendto(fd: number, message: Uint8Array, size: number, flags: number, to: Uint8Array, toSize: number): number;
}

let calls: Calls | undefined;
let fd = -1;

function loadCalls(): Calls | undefined {
  if (process.platform !== "linux") return undefined;
  try {
    const koffi: typeof Koffi = createRequire(import.meta.url)("koffi");
    const libc = koffi.load(null);
    return {
      errno: () => koffi.errno(),
      socket: libc.func("int socket(int, int, int)"),
      sendto: libc.func("long sendto(int, void *, size_t, int, void *, unsigned int)"),
    };
  } catch {
    // koffi's binary is an optional dependency, which an install may lack.
    return undefined;
  }
}

export function hasUnixDatagrams(): boolean {
  calls ??= loadCalls();
  return calls !== undefined;
}

/** Never waits: "busy" means that the listener is behind. A path that starts with "@" is abstract. */
export function sendUnixDatagram(path: string, message: string | Uint8Array): "sent" | "busy" | "failed" {
  if (!hasUnixDatagrams() || !calls) return "failed";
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
