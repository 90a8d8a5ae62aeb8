import koffi from "koffi";
import { Random } from "../../fuzz/mutate/random.ts";
import { atEnd } from "../../support/cleanup.ts";
import { CLIENT, type Host } from "../../support/network.ts";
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

function rawSocket(device: string) {
  const libc = koffi.load(null);
  const index = libc.func("unsigned int if_nametoindex(const char *)")(device);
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

  /** The kernel takes a frame's outer VLAN tag off, and gives it apart. */
  function* waiting() {
    for (;;) {
      const header = BigUint64Array.of(0n, 0n, koffi.address(iovec), 1n, koffi.address(control), 64n, 0n);
      const length = recvmsg(fd, header, 0);
      if (length < 0) return;
      // It is in struct tpacket_auxdata, after its cmsghdr.
      yield { bytes: Buffer.from(frame.slice(0, length)), vlan: new DataView(control).getUint16(32, true) };
    }
  }

  return { waiting, send: (bytes: Uint8Array) => void send(fd, bytes, bytes.length, 0) };
}

/** The client's end of the link of `twoHosts`, frame by frame. */
export function tapWire() {
  const { waiting, send } = rawSocket(CLIENT.device);
  /** The whole UDP and TCP packets that have come since the last call. */
  const drain = () =>
    [...waiting()].flatMap(({ bytes, vlan }) => {
      const parts = bytes.length >= 60 && partsOf(bytes);
      return parts ? { ...parts, vlans: vlan ? [vlan, ...parts.vlans] : parts.vlans } : [];
    });

  return {
    drain,
    send,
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

/**
 * Moves the client's addresses behind a relay. Of the TCP segments in each direction it loses one in `oneIn`, and
 * delays and doubles as many. Not every kernel has netem.
 */
export async function spoilLink(client: Host, oneIn: number) {
  await client.shell(`ip address flush dev ${CLIENT.device}
    ip link add near type veth peer name near-end
    for end in ${CLIENT.device} near-end; do ip link set $end arp off; sysctl -w net.ipv6.conf.$end.disable_ipv6=1; done
    ethtool -K near tx off rx off
    ip address add ${CLIENT.ipv4}/24 dev near
    ip address add ${CLIENT.ipv6}/64 dev near nodad
    ip link set near up && ip link set near-end up`);
  const ends = [CLIENT.device, "near-end"].map(rawSocket);
  const random = new Random(1);
  const spoiled = { lost: 0, delayed: 0, doubled: 0 };
  let held = [];
  const relay = setInterval(() => {
    const late = held;
    held = [];
    for (const [side, end] of ends.entries()) {
      for (const { bytes } of end.waiting()) {
        const pass = () => ends[1 - side].send(bytes);
        const fate = partsOf(bytes)?.tcp && ["lost", "delayed", "doubled"][random.below(oneIn)];
        if (fate) spoiled[fate]++;
        if (fate !== "lost" && fate !== "delayed") pass();
        if (fate === "delayed" || fate === "doubled") held.push(pass);
      }
    }
    for (const pass of late) pass();
  }, 1);
  atEnd(() => clearInterval(relay));
  return spoiled;
}
