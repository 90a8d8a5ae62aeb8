import { viewOf } from "../../../engine/bytes.ts";
import { addressOf, close, interfaceIndex, libc, socket, succeed } from "./calls.ts";

const ioctl: (fd: number, request: number, argument: Uint8Array) => number = libc.func(
  "int ioctl(int, unsigned long, void *)",
);

const AF_UNIX = 1;
const SOCK_DGRAM = 2;
const SIOCGIFMTU = 0x8921;
const SIOCGIFHWADDR = 0x8927;
const SIOCETHTOOL = 0x8946;
const ETHTOOL_GCHANNELS = 0x3c;
const ARPHRD_ETHER = 1;
/** struct ifreq: the name, and from here what is asked for. */
const VALUE = 16;
/** struct ethtool_channels, in 32-bit words. */
const Channels = { RECEIVING: 5, COMBINED: 8, WORDS: 9 } as const;

export interface Device {
  readonly name: string;
  readonly index: number;
  /** Undefined unless it carries Ethernet frames. */
  readonly mac: Uint8Array | undefined;
  readonly mtu: number;
  /** How many it receives on. */
  readonly queues: number;
}

/** Asks the kernel and not /sys, which may show another network namespace. See netdevice(7). */
export function describeDevice(name: string): Device {
  const request = new Uint8Array(40);
  new TextEncoder().encodeInto(name, request.subarray(0, VALUE - 1));
  const fd = succeed(socket(AF_UNIX, SOCK_DGRAM, 0));
  try {
    succeed(ioctl(fd, SIOCGIFMTU, request));
    const mtu = viewOf(request).getInt32(VALUE, true);
    succeed(ioctl(fd, SIOCGIFHWADDR, request));
    const isEthernet = viewOf(request).getUint16(VALUE, true) === ARPHRD_ETHER;
    const mac = isEthernet ? request.slice(VALUE + 2, VALUE + 8) : undefined;
    const channels = new Uint32Array(new ArrayBuffer(4 * Channels.WORDS));
    channels[0] = ETHTOOL_GCHANNELS;
    viewOf(request).setBigUint64(VALUE, addressOf(channels.buffer), true);
    // A driver that does not tell has one queue.
    ioctl(fd, SIOCETHTOOL, request);
    const queues = Math.max(channels[Channels.RECEIVING] + channels[Channels.COMBINED], 1);
    return { name, index: interfaceIndex(name), mac, mtu, queues };
  } finally {
    close(fd);
  }
}
