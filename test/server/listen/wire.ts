import koffi from "koffi";
import { atEnd } from "../../support/cleanup.ts";
import { CLIENT } from "../../support/network.ts";
import { waitUntil } from "../../support/wait.ts";
import { partsOf } from "./frames.ts";

const AF_PACKET = 17;
const SOCK_RAW_NONBLOCK_CLOEXEC = 0x80803;
/** ETH_P_ALL, in network order. */
const ALL_TYPES = 0x0300;
const SOL_PACKET = 263;
const PACKET_AUXDATA = 8;
const SOL_SOCKET = 1;
const SO_RCVBUFFORCE = 33;

/** The client's end of the link of `twoHosts`, frame by frame. Its kernel takes VLAN tags off what it shows. */
export function tapWire() {
  const libc = koffi.load(null);
  const index = libc.func("unsigned int if_nametoindex(const char *)")(CLIENT.device);
  if (index === 0) throw new Error("this thread is not on the client's host");
  const fd = libc.func("int socket(int, int, int)")(AF_PACKET, SOCK_RAW_NONBLOCK_CLOEXEC, 0);
  atEnd(() => libc.func("int close(int)")(fd));
  const setsockopt = libc.func("int setsockopt(int, int, int, void *, int)");
  setsockopt(fd, SOL_PACKET, PACKET_AUXDATA, Int32Array.of(1), 4);
  setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, Int32Array.of(2 ** 23), 4);
  libc.func("int bind(int, void *, int)")(fd, Uint32Array.of(AF_PACKET | (ALL_TYPES << 16), index, 0, 0, 0), 20);
  const send = libc.func("long send(int, void *, size_t, int)");
  const recvmsg = libc.func("long recvmsg(int, void *, int)");
  const [frame, control, iovec] = [2048, 64, 16].map((bytes) => new ArrayBuffer(bytes));
  new BigUint64Array(iovec).set([koffi.address(frame), 2048n]);

  /** The whole UDP and TCP packets that have come since the last call. */
  function drain() {
    const packets = [];
    for (;;) {
      const header = BigUint64Array.of(0n, 0n, koffi.address(iovec), 1n, koffi.address(control), 64n, 0n);
      const length = recvmsg(fd, header, 0);
      if (length < 0) return packets;
      const parts = length >= 60 && partsOf(Buffer.from(frame.slice(0, length)));
      // struct tpacket_auxdata, after its cmsghdr, has the outer tag.
      const vlan = new DataView(control).getUint16(32, true);
      if (parts) packets.push({ ...parts, vlans: vlan ? [vlan, ...parts.vlans] : parts.vlans });
    }
  }

  return {
    drain,
    send: (bytes: Uint8Array) => void send(fd, bytes, bytes.length, 0),
    /** All that comes up to and with a packet for each of these ports. */
    async until(...ports: number[]) {
      const packets = [];
      const hasCome = () =>
        packets.push(...drain()) > 0 && ports.every((port) => packets.some(({ toPort }) => toPort === port));
      await waitUntil(hasCome, () => `nothing came for one of the ports ${ports}`);
      return packets;
    },
  };
}
