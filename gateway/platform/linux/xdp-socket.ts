import koffi from "koffi";
import { viewOf } from "../../../engine/bytes.ts";
import { bind, close, libc, MSG_DONTWAIT, socket, succeed } from "./calls.ts";
import { SOL_SOCKET, setOption } from "./sockets.ts";

// AF_XDP (linux/if_xdp.h). The kernel and one thread share an area of frames, and pass them through four rings:
// `fill` gives empty ones and `rx` brings them back full; `tx` gives full ones and `completion` brings them back sent.

const mmap: (at: null, length: number, protection: number, flags: number, fd: number, offset: number) => number =
  libc.func("intptr_t mmap(void *, size_t, int, int, int, int64_t)");
const munmap: (at: bigint, length: number) => number = libc.func("int munmap(void *, size_t)");
const getsockopt: (fd: number, level: number, name: number, value: ArrayBufferView, length: Uint32Array) => number =
  libc.func("int getsockopt(int, int, int, void *, void *)");
const send: (fd: number, bytes: null, length: 0, flags: number) => number = libc.func(
  "long send(int, void *, size_t, int)",
);
const recv: (fd: number, bytes: null, length: 0, flags: number) => number = libc.func(
  "long recv(int, void *, size_t, int)",
);

const AF_XDP = 44;
const SOCK_RAW_CLOEXEC = 0x80003;
const SO_BUSY_POLL = 46;
const SO_PREFER_BUSY_POLL = 69;
const SO_BUSY_POLL_BUDGET = 70;
const SOL_XDP = 283;
const XDP_MMAP_OFFSETS = 1;
const XDP_UMEM_REG = 4;
const XDP_OPTIONS = 8;
const XDP_OPTIONS_ZEROCOPY = 1;
const XDP_COPY = 2;
const XDP_USE_NEED_WAKEUP = 8;
const XDP_RING_NEED_WAKEUP = 1;
const PROT_READ_WRITE = 3;
const MAP_SHARED = 0x01;
const MAP_PRIVATE_ANONYMOUS = 0x22;

/** In the order of struct xdp_mmap_offsets. A descriptor is a frame's offset in 64 bits, and in two rings its length. */
const RINGS = [
  { name: "rx", option: 2, mapAt: 0, descriptorWords: 4 },
  { name: "tx", option: 3, mapAt: 0x80000000, descriptorWords: 4 },
  { name: "fill", option: 5, mapAt: 0x100000000, descriptorWords: 2 },
  { name: "completion", option: 6, mapAt: 0x180000000, descriptorWords: 2 },
] as const;
const LENGTH = 2;

const FRAME_BYTES = 2048;
/** The kernel keeps the first 256 bytes of a frame that it fills. */
export const LONGEST_FRAME = FRAME_BYTES - 256;

export interface XdpSocketSettings {
  /** A power of two. */
  readonly ringSize: number;
  readonly zeroCopy: boolean;
  readonly busyPoll: { readonly budget: number; readonly microseconds: number } | undefined;
}

interface Mapping {
  readonly address: bigint;
  readonly bytes: number;
}

/** Where a ring's parts lie, in 32-bit words. */
type RingLayout = Mapping & Readonly<Record<"producer" | "consumer" | "descriptors" | "flags", number>>;

/** Plain data, which can be given to a thread. */
export interface XdpSocket extends XdpSocketSettings {
  readonly fd: number;
  /** Twice the ring size of them: the first half to receive in, the second to send from. */
  readonly frames: Mapping;
  readonly rings: Readonly<Record<(typeof RINGS)[number]["name"], RingLayout>>;
}

/** Zero-copy is used if it is wanted and the driver has it. The result says whether it is. */
export function openXdpSocket(deviceIndex: number, queue: number, settings: XdpSocketSettings): XdpSocket {
  const { ringSize, busyPoll } = settings;
  const fd = succeed(socket(AF_XDP, SOCK_RAW_CLOEXEC, 0));
  const mapped: Mapping[] = [];
  const map = (bytes: number, flags: number, file: number, offset: number): Mapping => {
    const mapping = { address: BigInt(succeed(mmap(null, bytes, PROT_READ_WRITE, flags, file, offset))), bytes };
    mapped.push(mapping);
    return mapping;
  };
  try {
    const frames = map(2 * ringSize * FRAME_BYTES, MAP_PRIVATE_ANONYMOUS, -1, 0);
    setOption(fd, SOL_XDP, XDP_UMEM_REG, BigInt64Array.from([frames.address, frames.bytes, FRAME_BYTES, 0], BigInt));
    const offsets = getOption(fd, XDP_MMAP_OFFSETS, new BigUint64Array(4 * RINGS.length));
    const layouts = RINGS.map(({ name, option, mapAt, descriptorWords }, i) => {
      setOption(fd, SOL_XDP, option, Int32Array.of(ringSize));
      const [producer, consumer, descriptors, flags] = [0, 1, 2, 3].map((part) => Number(offsets[4 * i + part]) / 4);
      const mapping = map(4 * (descriptors + ringSize * descriptorWords), MAP_SHARED, fd, mapAt);
      return [name, { ...mapping, producer, consumer, descriptors, flags }];
    });
    const rings: XdpSocket["rings"] = Object.fromEntries(layouts);
    const fill = new Ring(rings.fill, ringSize, 2);
    for (let i = 0; i < ringSize; i++) fill.words[fill.descriptorAt(i)] = i * FRAME_BYTES;
    fill.produced = ringSize;
    if (busyPoll !== undefined) {
      setOption(fd, SOL_SOCKET, SO_PREFER_BUSY_POLL, Int32Array.of(1));
      setOption(fd, SOL_SOCKET, SO_BUSY_POLL, Int32Array.of(busyPoll.microseconds));
      setOption(fd, SOL_SOCKET, SO_BUSY_POLL_BUDGET, Int32Array.of(busyPoll.budget));
    }
    // struct sockaddr_xdp
    const name = new Uint8Array(Uint32Array.of(AF_XDP, deviceIndex, queue, 0).buffer);
    viewOf(name).setUint16(2, XDP_USE_NEED_WAKEUP | (settings.zeroCopy ? 0 : XDP_COPY), true);
    succeed(bind(fd, name, name.length));
    const zeroCopy = (getOption(fd, XDP_OPTIONS, new Uint32Array(1))[0] & XDP_OPTIONS_ZEROCOPY) !== 0;
    return { fd, frames, rings, ringSize, busyPoll, zeroCopy };
  } catch (error) {
    release(fd, mapped);
    throw error;
  }
}

/** No thread may use its rings any more. */
export function closeXdpSocket({ fd, frames, rings }: XdpSocket): void {
  release(fd, [...Object.values(rings), frames]);
}

function release(fd: number, mappings: readonly Mapping[]): void {
  close(fd);
  for (const { address, bytes } of mappings) munmap(address, bytes);
}

function getOption<Value extends ArrayBufferView>(fd: number, name: number, value: Value): Value {
  succeed(getsockopt(fd, SOL_XDP, name, value, Uint32Array.of(value.byteLength)));
  return value;
}

/** Its two counters only grow, and wrap at 32 bits. */
class Ring {
  readonly words: Int32Array;
  readonly #layout: RingLayout;
  readonly #mask: number;
  readonly #descriptorWords: number;

  constructor(layout: RingLayout, size: number, descriptorWords: number) {
    this.words = new Int32Array(koffi.view(layout.address, layout.bytes));
    this.#layout = layout;
    this.#mask = size - 1;
    this.#descriptorWords = descriptorWords;
  }

  get produced(): number {
    return Atomics.load(this.words, this.#layout.producer);
  }

  set produced(count: number) {
    Atomics.store(this.words, this.#layout.producer, count);
  }

  get consumed(): number {
    return Atomics.load(this.words, this.#layout.consumer);
  }

  set consumed(count: number) {
    Atomics.store(this.words, this.#layout.consumer, count);
  }

  get needsWakeUp(): boolean {
    return (this.words[this.#layout.flags] & XDP_RING_NEED_WAKEUP) !== 0;
  }

  descriptorAt(count: number): number {
    return this.#layout.descriptors + (count & this.#mask) * this.#descriptorWords;
  }
}

/** A thread's use of a socket. All state is in the rings, so a new thread goes on where a dead one stopped. */
export class XdpQueue {
  /** All frames. */
  readonly view: DataView;
  readonly #socket: XdpSocket;
  readonly #rx: Ring;
  readonly #tx: Ring;
  readonly #fill: Ring;
  readonly #completion: Ring;
  #firstReceived = 0;
  #nextToSend: number;
  #completed: number;

  constructor(socket: XdpSocket) {
    const { frames, rings, ringSize } = socket;
    this.view = new DataView(koffi.view(frames.address, frames.bytes));
    this.#socket = socket;
    [this.#rx, this.#tx, this.#fill, this.#completion] = RINGS.map(
      ({ name, descriptorWords }) => new Ring(rings[name], ringSize, descriptorWords),
    );
    this.#nextToSend = this.#tx.produced;
    this.#completed = this.#completion.consumed;
  }

  /** How many frames have come. They are ours until `release`. */
  receive(atMost: number): number {
    if (this.#socket.busyPoll !== undefined || this.#fill.needsWakeUp) recv(this.#socket.fd, null, 0, MSG_DONTWAIT);
    this.#firstReceived = this.#rx.consumed;
    return Math.min((this.#rx.produced - this.#firstReceived) | 0, atMost);
  }

  offsetOf(received: number): number {
    return this.#rx.words[this.#rx.descriptorAt(this.#firstReceived + received)];
  }

  lengthOf(received: number): number {
    return this.#rx.words[this.#rx.descriptorAt(this.#firstReceived + received) + LENGTH];
  }

  release(count: number): void {
    const fill = this.#fill;
    const first = fill.produced;
    for (let i = 0; i < count; i++) fill.words[fill.descriptorAt(first + i)] = this.offsetOf(i) & -FRAME_BYTES;
    this.#rx.consumed = this.#firstReceived + count;
    fill.produced = first + count;
  }

  /** The offset of a frame to write in, or -1 while all are on their way out. */
  claim(): number {
    const { ringSize } = this.#socket;
    if (((this.#nextToSend - this.#completed) | 0) >= ringSize) {
      this.flush();
      if (((this.#nextToSend - this.#completed) | 0) >= ringSize) return -1;
    }
    // Frames leave in the order in which they were given, so each place in the ring can keep its own.
    return (ringSize + (this.#nextToSend & (ringSize - 1))) * FRAME_BYTES;
  }

  commit(offset: number, length: number): void {
    const descriptor = this.#tx.descriptorAt(this.#nextToSend);
    this.#tx.words[descriptor] = offset;
    this.#tx.words[descriptor + LENGTH] = length;
    this.#nextToSend = (this.#nextToSend + 1) | 0;
  }

  /** Sends what was committed. False if the device has yet to take some of it. */
  flush(): boolean {
    const tx = this.#tx;
    let taken = tx.consumed;
    if (taken !== this.#nextToSend) tx.produced = this.#nextToSend;
    // Without zero-copy, a call sends at most 32 frames.
    while (taken !== this.#nextToSend && tx.needsWakeUp) {
      send(this.#socket.fd, null, 0, MSG_DONTWAIT);
      const before = taken;
      taken = tx.consumed;
      if (taken === before) break;
    }
    this.#completed = this.#completion.produced;
    this.#completion.consumed = this.#completed;
    return taken === this.#nextToSend;
  }
}
